//! Workloads with no executor, which leaves only the primitive's own cost.

use std::{hint::black_box, pin::pin, time::Instant};

use super::{
    gate::Gate,
    nanos_each,
    polling::{Seat, expect_pending, expect_ready},
};

/// A waiter queues, the holder releases, and the waiter collects. `G` admits one at a time.
pub fn hand_over<G: Gate>() -> f64 {
    const HAND_OVERS: u64 = 300_000;
    let gate = &G::new();
    let mut hold = expect_ready(pin!(black_box(gate).enter()));
    let start = Instant::now();
    for _ in 0..HAND_OVERS {
        let mut next = pin!(gate.enter());
        expect_pending(next.as_mut());
        drop(hold);
        hold = expect_ready(next);
        G::work(&mut hold);
    }
    let nanos = nanos_each(start, HAND_OVERS);
    drop(hold);
    gate.verify(HAND_OVERS);
    nanos
}

/// 10,000 waiters queue, and are dropped in scattered order. `G` admits one at a time.
pub fn cancel_scattered<G: Gate>() -> f64 {
    const WAITERS: u64 = 10_000;
    // Few, since a crate that searches its queue to cancel takes a hundred times as long.
    const PASSES: u64 = 5;
    let gate = &G::new();
    let hold = expect_ready(pin!(gate.enter()));
    let mut seats = Seat::row(WAITERS);
    let mut order: Vec<_> = (0..seats.len()).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut order);

    let start = Instant::now();
    for _ in 0..PASSES {
        seats.iter_mut().for_each(|seat| seat.queue(gate.enter()));
        order.iter().for_each(|&index| seats[index].vacate());
    }
    let nanos = nanos_each(start, PASSES * WAITERS);
    drop(hold);
    gate.verify(0);
    nanos
}

/// So many waiters queue, and are then served in turn. `G` admits one at a time.
pub fn queue_and_serve<G: Gate>(waiters: u64) -> f64 {
    let passes = 100_000_u64.div_ceil(waiters);
    let gate = &G::new();
    let mut seats = Seat::row(waiters);
    let start = Instant::now();
    for _ in 0..passes {
        fill_and_serve::<G, _>(&mut seats, || gate.enter());
    }
    let nanos = nanos_each(start, passes * waiters);
    gate.verify(passes * waiters);
    nanos
}

/// Queues a waiter in every seat behind one holder, and then lets each have its turn.
pub fn fill_and_serve<'a, G: Gate, F>(seats: &mut [Seat<F>], enter: impl Fn() -> F)
where
    F: Future<Output = G::Hold<'a>>,
{
    let hold = expect_ready(pin!(enter()));
    seats.iter_mut().for_each(|seat| seat.queue(enter()));
    drop(hold);
    seats.iter_mut().for_each(|seat| G::work(&mut seat.collect()));
}
