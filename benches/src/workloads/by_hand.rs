//! Workloads with no executor. Futures are polled by hand with a waker that does nothing, which
//! leaves only the primitive's own cost.

use std::{
    hint::black_box,
    pin::{Pin, pin},
    task::{Context, Poll, Waker},
    time::Instant,
};

use super::{gate::Gate, nanos_each};

// As at an `.await`, no call stands between a future and the code that takes its output.
#[inline(always)]
fn poll<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(black_box(Waker::noop())))
}

#[inline(always)]
#[track_caller]
pub fn expect_ready<F: Future>(future: Pin<&mut F>) -> F::Output {
    match poll(future) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("a wait that should have ended goes on"),
    }
}

#[inline(always)]
#[track_caller]
pub fn expect_pending<F: Future>(future: Pin<&mut F>) {
    assert!(poll(future).is_pending(), "a wait that should go on has ended");
}

/// Room for one waiting future, as its task would give it. Made before the clock starts.
pub struct Seat<F>(Pin<Box<Option<F>>>);

impl<F: Future> Seat<F> {
    pub fn row(seats: u64) -> Vec<Self> {
        (0..seats).map(|_| Self(Box::pin(None))).collect()
    }

    #[inline(always)]
    pub fn queue(&mut self, wait: F) {
        self.0.set(Some(wait));
        expect_pending(self.wait());
    }

    #[inline(always)]
    pub fn collect(&mut self) -> F::Output {
        let output = expect_ready(self.wait());
        self.vacate();
        output
    }

    #[inline(always)]
    fn vacate(&mut self) {
        self.0.set(None);
    }

    #[inline(always)]
    fn wait(&mut self) -> Pin<&mut F> {
        self.0.as_mut().as_pin_mut().expect("the seat is taken")
    }
}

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
