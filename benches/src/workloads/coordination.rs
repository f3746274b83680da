//! Barriers and latches. Their figures are per party or waiter.

use std::{pin::pin, sync::Arc, time::Instant};

use super::{
    executor::{Executor, join_all},
    nanos_each,
    polling::{Seat, expect_ready},
};
use crate::contestants::{Barrier, Latch};

/// How many waits a run makes, whatever the size of its rounds.
const WAITS: u64 = 200_000;

/// Each party is a task, and meets the others round after round.
pub fn barrier_tasks<E: Executor, B: Barrier>(parties: u32) -> f64 {
    let rounds = WAITS / u64::from(parties);
    let barrier = Arc::new(B::new(parties));
    let party = |barrier: Arc<B>| async move {
        // This round gathers the tasks, so that spawning them is not timed.
        barrier.wait().await;
        let start = Instant::now();
        let mut led = 0;
        for _ in 0..rounds {
            led += u64::from(B::is_leader(barrier.wait().await));
        }
        (start, Instant::now(), led)
    };
    let parties = join_all((0..parties).map(|_| E::spawn(party(Arc::clone(&barrier)))).collect());
    let (start, end, led) = (parties.into_iter())
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2 + b.2))
        .expect("there are parties");
    assert_eq!(led, rounds, "a round has one leader");
    (end - start).as_nanos() as f64 / WAITS as f64
}

/// With no executor, all parties but one queue, the last trips the barrier, and all collect.
pub fn barrier_by_hand<B: Barrier>(parties: u32) -> f64 {
    let barrier = B::new(parties);
    let mut seats = Seat::row(u64::from(parties) - 1);
    let start = Instant::now();
    for _ in 0..WAITS / u64::from(parties) {
        seats.iter_mut().for_each(|seat| seat.queue(barrier.wait()));
        let last = expect_ready(pin!(barrier.wait()));
        let outcomes = seats.iter_mut().map(Seat::collect).chain([last]);
        assert_eq!(
            outcomes.map(B::is_leader).filter(|&led| led).count(),
            1,
            "a round has one leader"
        );
    }
    nanos_each(start, WAITS)
}

/// With no executor, a latch opens and its waiters collect. Their queueing is not timed.
pub fn open_latch<L: Latch>(waiters: u32) -> f64 {
    let open = |_| {
        let latch = L::new();
        let mut seats = Seat::row(waiters.into());
        seats.iter_mut().for_each(|seat| seat.queue(latch.wait()));
        let start = Instant::now();
        latch.open();
        seats.iter_mut().for_each(Seat::collect);
        nanos_each(start, WAITS)
    };
    (0..WAITS / u64::from(waiters)).map(open).sum()
}

/// Runs a workload at `size` and at ten times that. Gives both figures, and how many times as
/// long the larger took in all: 10 is linear, and 100 quadratic.
pub fn at_two_sizes(size: u32, workload: fn(u32) -> f64) -> [f64; 3] {
    let (small, large) = (workload(size), workload(10 * size));
    [small, large, 10.0 * large / small]
}
