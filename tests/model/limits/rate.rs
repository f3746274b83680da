//! The rate limiter against a model that lives through every nanosecond.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use aqs::{ManualClock, Rate, RateLimiter, TryRateError};
use proptest::prelude::*;

use crate::harness::{Driven, Machine, SLOTS, Seen, assert_agree, boxed};

/// Every rate is so many tokens in seven nanoseconds, so the model counts sevenths of a token.
const PERIOD: u32 = 7;

fn rate(tokens: u32, burst: u32) -> Rate {
    Rate::new(tokens, Duration::from_nanos(PERIOD.into())).with_burst(burst)
}

fn nanos(nanos: u32) -> Duration {
    Duration::from_nanos(nanos.into())
}

/// So many tokens, and the limit in nanoseconds if the wait has one.
type Request = (u32, Option<u32>);
type Outcome = Result<(), TryRateError>;

#[derive(Clone, Debug)]
enum Action {
    Advance(u32),
    Try(u32),
    SetRate(Rate),
    Pause(u32),
    Close,
}

#[derive(Clone, Copy, Default)]
struct Waiter {
    wants: u32,
    limit: Option<u32>,
    deadline: Option<u32>,
    /// When its tokens were due as it joined, unless something has put them off.
    promised: Option<u32>,
}

struct Model {
    rate: Rate,
    sevenths: u32,
    now: u32,
    paused_for: u32,
    closed: bool,
    queue: VecDeque<usize>,
    waiters: [Waiter; SLOTS],
    seen: [Seen; SLOTS],
}

impl Model {
    fn wanted_by<'a>(&self, slots: impl IntoIterator<Item = &'a usize>) -> u32 {
        slots.into_iter().map(|&slot| self.waiters[slot].wants).sum()
    }

    fn available(&self) -> u32 {
        let tokens = if self.paused_for > 0 { 0 } else { self.sevenths / PERIOD };
        tokens.saturating_sub(self.wanted_by(&self.queue))
    }

    fn earn(&mut self, sevenths: u32) {
        self.sevenths += sevenths;
        if self.sevenths > self.rate.burst() * PERIOD {
            self.sevenths = self.rate.burst() * PERIOD;
            self.break_promises();
        }
    }

    fn break_promises(&mut self) {
        self.waiters.iter_mut().for_each(|waiter| waiter.promised = None);
    }

    /// The nanoseconds until so many tokens can be taken.
    fn time_for(&self, tokens: u32) -> u32 {
        let suffices = |ns: &u32| self.sevenths + ns * self.rate.tokens() >= tokens * PERIOD;
        self.paused_for + (0..).find(suffices).unwrap()
    }

    /// `None` if the request has to wait.
    fn take(&mut self, tokens: u32, has_turn: bool) -> Option<Outcome> {
        if self.closed {
            Some(Err(TryRateError::Closed))
        } else if tokens > self.rate.burst() {
            Some(Err(TryRateError::ExceedsBurst))
        } else if (has_turn && self.paused_for == 0) || tokens <= self.available() {
            self.sevenths = self.sevenths.checked_sub(tokens * PERIOD)?;
            Some(Ok(()))
        } else {
            None
        }
    }

    fn try_take(&mut self, tokens: u32, has_turn: bool) -> Outcome {
        self.take(tokens, has_turn).unwrap_or_else(|| {
            let retry_after = nanos(self.time_for(self.wanted_by(&self.queue) + tokens));
            Err(TryRateError::RateLimited { retry_after })
        })
    }

    fn wake(&mut self, how_many: usize) {
        self.queue.iter().take(how_many).for_each(|&slot| self.seen[slot] = Seen::Woken);
    }

    fn wake_deadlines_until(&mut self, time: u32) {
        for &slot in &self.queue {
            if self.waiters[slot].deadline.is_some_and(|deadline| deadline <= time) {
                self.seen[slot] = Seen::Woken;
            }
        }
    }

    fn tell_of_change(&mut self) {
        self.wake(1);
        self.wake_deadlines_until(u32::MAX);
    }

    fn leave(&mut self, slot: usize) {
        let was_first = self.queue.front() == Some(&slot);
        self.queue.retain(|&waiter| waiter != slot);
        self.wake(was_first.into());
    }

    /// The first poll of a wait that finds no tokens.
    fn join(&mut self, slot: usize) -> Option<Outcome> {
        let Waiter { wants, limit, .. } = self.waiters[slot];
        let wait = self.time_for(self.wanted_by(&self.queue) + wants);
        if limit.is_some_and(|limit| wait > limit) {
            return Some(Err(TryRateError::RateLimited { retry_after: nanos(wait) }));
        }
        self.waiters[slot].deadline = limit.map(|limit| self.now + limit);
        self.waiters[slot].promised = Some(self.now + wait);
        self.queue.push_back(slot);
        self.expire(slot)
    }

    /// Ends a wait whose limit is over, or cannot be met.
    fn expire(&mut self, slot: usize) -> Option<Outcome> {
        let Waiter { wants, deadline, promised, .. } = self.waiters[slot];
        let soonest = if wants > self.rate.burst() { 0 } else { self.time_for(wants) };
        if self.now < deadline? && self.now + soonest <= deadline? {
            return None;
        }
        let ahead = self.wanted_by(self.queue.iter().take_while(|&&other| other != slot));
        self.leave(slot);
        let may_pass = promised.is_some_and(|due| due <= self.now);
        let outcome = self.try_take(wants, may_pass);
        assert!(outcome.is_err() || self.sevenths >= ahead * PERIOD, "it took another's tokens");
        Some(outcome)
    }
}

impl Machine<Request, Action> for Model {
    fn create(&mut self, slot: usize, (wants, limit): Request) {
        self.waiters[slot] = Waiter { wants, limit, ..Waiter::default() };
        self.seen[slot] = Seen::Unpolled;
    }

    fn poll(&mut self, slot: usize, _: bool) {
        let is_new = self.seen[slot] == Seen::Unpolled;
        let has_turn = self.queue.front().is_none_or(|&first| first == slot);
        let may_take = is_new || has_turn || self.closed;
        let outcome = may_take.then(|| self.take(self.waiters[slot].wants, has_turn)).flatten();
        match outcome.or_else(|| if is_new { self.join(slot) } else { self.expire(slot) }) {
            Some(outcome) => {
                self.leave(slot);
                self.seen[slot] = Seen::Done(format!("{outcome:?}"));
            }
            None => self.seen[slot] = Seen::Waiting,
        }
    }

    fn drop_slot(&mut self, slot: usize) {
        self.leave(slot);
        self.seen[slot] = Seen::Empty;
    }

    fn act(&mut self, action: Action) -> String {
        match action {
            Action::Try(tokens) => {
                return format!("{:?}", self.try_take(tokens, self.queue.is_empty()));
            }
            Action::Advance(nanos) => {
                for _ in 0..nanos {
                    match self.paused_for {
                        0 => self.earn(self.rate.tokens()),
                        _ => self.paused_for -= 1,
                    }
                }
                self.now += nanos;
                let is_due = |&first: &usize| self.time_for(self.waiters[first].wants) == 0;
                self.wake(self.queue.front().is_some_and(is_due).into());
                self.wake_deadlines_until(self.now);
            }
            Action::SetRate(rate) => {
                if std::mem::replace(&mut self.rate, rate) != rate {
                    self.break_promises();
                    self.earn(0);
                    self.tell_of_change();
                }
            }
            Action::Pause(nanos) => {
                if nanos > self.paused_for {
                    self.paused_for = nanos;
                    self.sevenths = self.sevenths.min(PERIOD);
                    self.break_promises();
                }
                self.tell_of_change();
            }
            Action::Close => {
                self.closed = true;
                self.wake(SLOTS);
            }
        }
        self.available().to_string()
    }

    fn seen(&self, slot: usize) -> Seen {
        self.seen[slot].clone()
    }
}

fn act(limiter: &RateLimiter<ManualClock>, clock: &ManualClock, action: Action) -> String {
    match action {
        Action::Try(tokens) => return format!("{:?}", limiter.try_acquire_many(tokens)),
        Action::Advance(time) => clock.advance(nanos(time)),
        Action::SetRate(rate) => limiter.set_rate(rate),
        Action::Pause(time) => limiter.pause_for(nanos(time)),
        Action::Close => limiter.close(),
    }
    limiter.available_tokens().to_string()
}

fn assert_follows_model(requests: impl Strategy<Value = Request>, burst: u32) {
    let actions = prop_oneof![
        20 => (0..12_u32).prop_map(Action::Advance),
        8 => (0..5_u32).prop_map(Action::Try),
        5 => (1..10_u32, 1..6_u32).prop_map(|(tokens, burst)| Action::SetRate(rate(tokens, burst))),
        3 => (0..12_u32).prop_map(Action::Pause),
        1 => Just(Action::Close),
    ];
    assert_agree(requests, actions, || {
        let (rate, clock) = (rate(2, burst), ManualClock::new());
        let limiter = Arc::new(RateLimiter::with_clock(rate, clock.clone()));
        let owned = Arc::clone(&limiter);
        let start = move |(tokens, limit): Request| {
            let limiter = Arc::clone(&owned);
            let wait = async move {
                match limit {
                    Some(limit) => limiter.acquire_within(tokens, nanos(limit)).await,
                    None => Ok(limiter.acquire_many(tokens).await?),
                }
            };
            boxed(wait, |outcome| format!("{outcome:?}"))
        };
        let (now, paused_for, closed, queue, waiters, seen) = Default::default();
        let sevenths = burst * PERIOD;
        let model = Model { rate, sevenths, now, paused_for, closed, queue, waiters, seen };
        (Driven::new(start, move |action| act(&limiter, &clock, action)), model)
    });
}

#[test]
fn a_rate_limiter_follows_its_model() {
    assert_follows_model((0..5_u32, Just(None)), 4);
}

#[test]
fn waits_with_limits_follow_the_model() {
    assert_follows_model((0..5_u32, prop::option::of(0..30_u32)), 4);
    // Small requests with tight limits often reach their limit behind others.
    assert_follows_model((1..3_u32, prop::option::weighted(0.7, 4..16_u32)), 3);
}
