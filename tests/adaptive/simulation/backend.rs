//! The service that the limiters protect.

use std::collections::VecDeque;

use super::scenario::{Backend, Conditions, Fate, Scenario, Stream, Work};
use super::{Agenda, Dice};

const SHORT_WORK: f64 = 0.001;
const LONG_WORK: f64 = 0.2;
const REFUSAL: f64 = 0.001;
/// A quota saves up for this long.
const QUOTA_BURST: f64 = 0.1;

pub struct Server<'a> {
    scenario: &'a Scenario,
    dice: Dice,
    now: f64,
    places: f64,
    latency: f64,
    tokens: f64,

    /// Requests that have a worker each, by when they end.
    working: Agenda,
    /// Requests that wait for a worker, with their work.
    queued: VecDeque<(usize, f64)>,
    /// Requests that share the processor, by the `progress` at which they end.
    sharing: Agenda,
    progress: f64,
    /// Requests that take no place, by when they are answered.
    placeless: Agenda,
    refused: Agenda,
}

pub struct Reply {
    pub request: usize,
    pub is_refusal: bool,
}

impl<'a> Server<'a> {
    pub fn new(scenario: &'a Scenario, dice: Dice) -> Self {
        Self {
            scenario,
            dice,
            now: 0.0,
            places: scenario.capacity,
            latency: 1.0,
            tokens: 0.0,
            working: Agenda::default(),
            queued: VecDeque::new(),
            sharing: Agenda::default(),
            progress: 0.0,
            placeless: Agenda::default(),
            refused: Agenda::default(),
        }
    }

    pub fn set(&mut self, conditions: Conditions) {
        self.places = self.scenario.capacity * conditions.capacity * conditions.latency;
        self.latency = conditions.latency;
        self.employ_workers();
    }

    pub fn advance_to(&mut self, now: f64) {
        let (elapsed, rate) = (now - self.now, self.scenario.full_rate());
        self.progress += self.speed() * elapsed;
        self.tokens = (self.tokens + rate * elapsed).min(rate * QUOTA_BURST);
        self.now = now;
    }

    pub fn send(&mut self, request: usize, stream: &Stream) {
        let Scenario { backend, work: kind, mean_work, false_alarms, .. } = *self.scenario;
        let drawn = match kind {
            Work::LogNormal(sigma) => {
                mean_work * (sigma * self.dice.normal() - sigma * sigma / 2.0).exp()
            }
            Work::Exponential => mean_work * self.dice.exponential(),
            Work::Mixed | Work::Cached if self.dice.unit() < 0.9 => SHORT_WORK,
            Work::Mixed | Work::Cached => LONG_WORK,
        };
        let work = drawn * stream.cost * self.latency;
        let end = self.now + work;
        match backend {
            _ if stream.fate == Fate::Refused => self.refused.push(self.now + REFUSAL, request),
            _ if stream.fate == Fate::Hangs => {
                self.placeless.push(self.now + 2.0 * self.scenario.patience, request);
            }
            _ if stream.fate == Fate::Local => self.placeless.push(end, request),
            _ if kind == Work::Cached && drawn == SHORT_WORK => self.placeless.push(end, request),
            _ if self.dice.unit() < false_alarms => {
                self.refused.push(self.now + work * self.scenario.alarm_delay, request);
            }
            Backend::Roomy => self.working.push(end, request),
            Backend::Pool => {
                self.queued.push_back((request, work));
                self.employ_workers();
            }
            Backend::Sharing | Backend::Thrashing | Backend::Rounded => {
                self.sharing.push(self.progress + work, request)
            }
            Backend::Refusing(delay) if !self.has_idle_worker() => {
                self.refused.push(self.now + delay, request);
            }
            Backend::Quota if self.tokens < 1.0 => self.refused.push(self.now + REFUSAL, request),
            Backend::Refusing(_) | Backend::Quota => {
                self.tokens -= 1.0;
                self.working.push(end, request);
            }
        }
    }

    /// When the next reply comes, if nothing is sent before then.
    pub fn next_reply(&self) -> f64 {
        let speed = self.speed();
        let left = (self.sharing.next_due() - self.progress).max(0.0);
        let shared = if speed > 0.0 { self.now + left / speed } else { f64::INFINITY };
        shared
            .min(self.working.next_due())
            .min(self.placeless.next_due())
            .min(self.refused.next_due())
    }

    /// Takes the reply that is due now.
    pub fn reply(&mut self) -> Reply {
        let is_refusal = self.refused.next_due() <= self.now;
        let request = if is_refusal {
            self.refused.pop()
        } else if self.placeless.next_due() <= self.now {
            self.placeless.pop()
        } else if self.working.next_due() <= self.now {
            self.working.pop()
        } else {
            self.sharing.pop()
        };
        self.employ_workers();
        Reply { request, is_refusal }
    }

    /// How fast each request that shares the processor gets on.
    fn speed(&self) -> f64 {
        let crowding = self.sharing.0.len() as f64 / self.places;
        match self.scenario.backend {
            _ if self.places == 0.0 => 0.0,
            Backend::Rounded => 2.0 / (1.0 + crowding * crowding),
            _ if crowding <= 1.0 => 1.0,
            Backend::Sharing => 1.0 / crowding,
            _ => 1.0 / crowding / (0.75 + crowding / 4.0),
        }
    }

    fn has_idle_worker(&self) -> bool {
        (self.working.0.len() as f64) < self.places
    }

    fn employ_workers(&mut self) {
        while self.has_idle_worker() {
            let Some((request, work)) = self.queued.pop_front() else { return };
            self.working.push(self.now + work, request);
        }
    }
}
