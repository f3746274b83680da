//! The clients, and the loop that takes events in order.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use aqs::BulkheadError;

use super::backend::{Reply, Server};
use super::limiter::{Limiter, WorldClock};
use super::scenario::{AtDeadline, Scenario, Tenant};
use super::{Dice, Tally};

/// The script is read this often, in seconds.
const TICK: f64 = 0.01;

type Entry<'a, L> =
    Pin<Box<dyn Future<Output = Result<<L as Limiter>::Permit<'a>, BulkheadError>> + 'a>>;

enum Stage<'a, L: Limiter + 'a> {
    Waiting(Entry<'a, L>, Waker),
    /// At the backend since this time. The permit is gone if its client has given up.
    Sent(f64, Option<L::Permit<'a>>),
    Over,
}

struct Request<'a, L: Limiter + 'a> {
    arrived: f64,
    stream: usize,
    stage: Stage<'a, L>,
}

/// Waking a request puts its number in the list that the world polls.
struct Bell(usize, Arc<Mutex<VecDeque<usize>>>);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.1.lock().unwrap().push_back(self.0);
    }
}

struct World<'a, L: Limiter> {
    scenario: &'a Scenario,
    limiters: &'a [L],
    server: Server<'a>,
    dice: Dice,
    now: f64,
    /// Each stream's part of the requests at present.
    parts: Vec<f64>,
    /// From the oldest that is not over, whose number is `forgotten`.
    requests: VecDeque<Request<'a, L>>,
    forgotten: usize,
    /// The number of the oldest request whose client still has patience.
    next_to_give_up: usize,
    woken: Arc<Mutex<VecDeque<usize>>>,
    /// How many requests a perfect limiter would be keeping for later.
    perfect_queue: f64,
    tally: Tally,
}

pub fn run<L: Limiter>(scenario: &Scenario, seed: u64, limiter: impl Fn(WorldClock) -> L) -> Tally {
    let clock = WorldClock::default();
    let limiters: Vec<_> = (0..scenario.replicas).map(|_| limiter(clock.clone())).collect();
    let per_stream = vec![0.0; scenario.streams.len()];
    let per_second = vec![0.0; scenario.seconds.ceil() as usize];
    let mut world = World {
        scenario,
        limiters: &limiters,
        // The clients have dice of their own, so that every limiter meets the same arrivals.
        server: Server::new(scenario, Dice::new(!seed)),
        dice: Dice::new(seed),
        now: 0.0,
        parts: per_stream.clone(),
        requests: VecDeque::new(),
        forgotten: 0,
        next_to_give_up: 0,
        woken: Arc::default(),
        perfect_queue: 0.0,
        tally: Tally {
            settled: per_stream.clone(),
            served: per_stream,
            goodput: per_second.clone(),
            limits: per_second,
            ..Tally::default()
        },
    };
    world.play(&clock);
    world.tally
}

impl<'a, L: Limiter> World<'a, L> {
    fn play(&mut self, clock: &WorldClock) {
        let (mut ticks, mut rate, mut arrival) = (0.0, 0.0, f64::INFINITY);
        loop {
            let (tick, reply) = (ticks * TICK, self.server.next_reply());
            let giving_up = self.requests.get(self.next_to_give_up - self.forgotten);
            let deadline =
                giving_up.map_or(f64::INFINITY, |it| it.arrived + self.scenario.patience);
            self.now = tick.min(arrival).min(reply).min(deadline);
            if self.now >= self.scenario.seconds {
                return;
            }
            clock.0.set(Duration::from_nanos((self.now * 1e9) as u64));
            self.server.advance_to(self.now);

            if self.now == tick {
                rate = self.follow_script();
                arrival = self.now + self.dice.exponential() / rate;
                ticks += 1.0;
            } else if self.now == arrival {
                arrival += self.dice.exponential() / rate;
                self.arrive();
            } else if self.now == reply {
                let reply = self.server.reply();
                self.answer(reply);
            } else {
                self.give_up();
            }
            while let Some(number) = self.next_woken() {
                self.poll(number);
            }
        }
    }

    /// Returns the rate of requests.
    fn follow_script(&mut self) -> f64 {
        let (middle, full_rate) = (self.now + TICK / 2.0, self.scenario.full_rate());
        let conditions = self.scenario.conditions_at(middle);
        self.server.set(conditions);
        let wanted = self.perfect_queue + TICK * full_rate * conditions.load;
        let served = wanted.min(TICK * full_rate * conditions.capacity);
        self.tally.possible += served;
        // It is no use keeping more than can be served within one patience.
        self.perfect_queue = (wanted - served).min(self.scenario.patience * full_rate);
        if let Some(mean) = self.tally.limits.get_mut(middle as usize) {
            *mean += TICK * self.limiters.iter().map(L::current_limit).sum::<usize>() as f64;
        }
        let streams = &self.scenario.streams;
        for (part, stream) in self.parts.iter_mut().zip(streams) {
            *part = stream.part * (stream.rhythm)(middle);
        }
        let usual: f64 = streams.iter().map(|stream| stream.part).sum();
        conditions.load * full_rate * (self.parts.iter().sum::<f64>() / usual)
    }

    fn arrive(&mut self) {
        let Scenario { ref streams, replicas, skew, .. } = *self.scenario;
        let mut left = self.dice.unit() * self.parts.iter().sum::<f64>();
        let stream = self.parts.iter().position(|part| {
            left -= part;
            left <= 0.0
        });
        let stream = stream.unwrap_or(0);
        let replica = (self.dice.unit().powf(skew) * replicas as f64) as usize;
        self.tally.settled[stream] += f64::from(self.is_settled(self.now));

        let number = self.forgotten + self.requests.len();
        let tenant = match streams[stream].tenant {
            Tenant::Own => stream,
            Tenant::First => 0,
            Tenant::Fresh => streams.len() + number,
        };
        let entry = Box::pin(self.limiters[replica].enter(tenant, streams[stream].weight));
        let waker = Waker::from(Arc::new(Bell(number, Arc::clone(&self.woken))));
        let stage = Stage::Waiting(entry, waker);
        self.requests.push_back(Request { arrived: self.now, stream, stage });
        self.poll(number);
    }

    fn poll(&mut self, number: usize) {
        let Request { arrived, stream, ref mut stage } = self.requests[number - self.forgotten];
        let Stage::Waiting(entry, waker) = stage else { return };
        match entry.as_mut().poll(&mut Context::from_waker(waker)) {
            Poll::Ready(Ok(permit)) => {
                *stage = Stage::Sent(self.now, Some(permit));
                self.server.send(number, &self.scenario.streams[stream]);
                if self.is_awaited(stream) {
                    self.tally.served[stream] += f64::from(self.is_settled(arrived));
                }
            }
            Poll::Ready(Err(_)) => {
                *stage = Stage::Over;
                let is_early = self.now - arrived <= self.scenario.patience / 2.0;
                self.tally.refused += 1.0;
                self.tally.refused_early += f64::from(is_early);
            }
            Poll::Pending => {}
        }
    }

    fn answer(&mut self, Reply { request, is_refusal }: Reply) {
        let Request { arrived, stream, ref mut stage } = self.requests[request - self.forgotten];
        let Stage::Sent(sent, permit) = std::mem::replace(stage, Stage::Over) else {
            unreachable!("only a request that was sent is answered");
        };
        if !is_refusal && !self.is_awaited(stream) && self.now - arrived <= self.scenario.patience {
            self.tally.goodput[self.now as usize] += 1.0;
            self.tally.served[stream] += f64::from(self.is_settled(arrived));
            self.tally.latency += self.now - arrived;
        }
        if let Some(permit) = permit {
            L::report(permit, is_refusal || self.now - sent > self.scenario.too_slow);
        }
    }

    fn give_up(&mut self) {
        let index = self.next_to_give_up - self.forgotten;
        let is_awaited = self.is_awaited(self.requests[index].stream);
        let at_deadline = if is_awaited { AtDeadline::Kept } else { self.scenario.at_deadline };
        let stage = &mut self.requests[index].stage;
        match (&mut *stage, at_deadline) {
            (Stage::Waiting(..), _) => {
                *stage = Stage::Over;
                self.tally.refused += 1.0;
            }
            (Stage::Sent(_, permit), AtDeadline::Dropped) => *permit = None,
            (Stage::Sent(_, permit), AtDeadline::ReportsOverload) => {
                L::report(permit.take().expect("a client gives up once"), true);
            }
            (Stage::Sent(..), AtDeadline::Kept) | (Stage::Over, _) => {}
        }
        self.next_to_give_up += 1;
        while self.forgotten < self.next_to_give_up && matches!(self.requests[0].stage, Stage::Over)
        {
            self.requests.pop_front();
            self.forgotten += 1;
        }
    }

    fn is_awaited(&self, stream: usize) -> bool {
        self.scenario.streams[stream].is_awaited
    }

    fn next_woken(&self) -> Option<usize> {
        self.woken.lock().unwrap().pop_front()
    }

    fn is_settled(&self, arrived: f64) -> bool {
        (self.scenario.judged_from..self.scenario.seconds - self.scenario.patience)
            .contains(&arrived)
    }
}
