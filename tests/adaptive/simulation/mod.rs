//! A seeded simulation of clients, limiters and a backend, in which time jumps from event to event.
//!
//! The limiters are the crate's own, used through their public methods. `benches/examples/simulate`
//! includes this module too, to print the manual's tables and draw its chart.

mod backend;
pub mod catalogue;
pub mod drawn;
pub mod healthy;
mod limiter;
pub mod scenario;
mod tally;
mod world;

use std::collections::BinaryHeap;
use std::{cmp::Reverse, f64::consts::TAU};

pub use tally::Tally;

use scenario::Scenario;

/// Runs `scenario` behind adaptive bulkheads that are told the clients' patience.
pub fn adaptive(scenario: &Scenario, seed: u64) -> Tally {
    world::run(scenario, seed, |clock| limiter::adaptive(scenario, clock))
}

/// Runs `scenario` behind plain bulkheads. Both sizes are multiples of the backend's first capacity.
pub fn fixed(scenario: &Scenario, seed: u64, limit: f64, queue: f64) -> Tally {
    world::run(scenario, seed, |_| limiter::fixed(scenario, limit, queue))
}

pub fn unlimited(scenario: &Scenario, seed: u64) -> Tally {
    world::run(scenario, seed, |_| limiter::Unlimited)
}

/// The most goodput that any of twelve plain bulkheads gets, chosen with hindsight.
pub fn best_fixed(scenario: &Scenario, seed: u64) -> f64 {
    let sizes = [0.5, 0.85, 1.0, 1.25, 2.0, 3.0].into_iter().flat_map(|it| [(it, 0.25), (it, 6.0)]);
    sizes.map(|(limit, queue)| fixed(scenario, seed, limit, queue).good()).fold(0.0, f64::max)
}

struct Dice(fastrand::Rng);

impl Dice {
    fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    /// Above zero and below one.
    fn unit(&mut self) -> f64 {
        (f64::from(self.0.u32(..)) + 0.5) / (f64::from(u32::MAX) + 1.0)
    }

    /// Each order of magnitude is as likely as another.
    fn between(&mut self, least: f64, most: f64) -> f64 {
        least * (most / least).powf(self.unit())
    }

    fn pick<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.0.usize(..N)]
    }

    fn exponential(&mut self) -> f64 {
        -self.unit().ln()
    }

    fn normal(&mut self) -> f64 {
        (2.0 * self.exponential()).sqrt() * (TAU * self.unit()).cos()
    }
}

/// Requests, each with the time at which it is due.
#[derive(Default)]
struct Agenda(BinaryHeap<Reverse<(u64, usize)>>);

impl Agenda {
    fn push(&mut self, due: f64, request: usize) {
        // The bits of floats that are not negative are in the same order as the floats.
        self.0.push(Reverse((due.to_bits(), request)));
    }

    fn next_due(&self) -> f64 {
        self.0.peek().map_or(f64::INFINITY, |Reverse((due, _))| f64::from_bits(*due))
    }

    fn pop(&mut self) -> usize {
        self.0.pop().expect("something is due").0.1
    }
}
