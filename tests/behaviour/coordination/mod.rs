//! Latches, barriers, notifications and once cells.

use aqs::{Barrier, CountDownLatch};

use crate::common::{at_once, queue};

#[test]
fn a_latch_opens_at_zero() {
    let latch = CountDownLatch::new(1);
    let mut waiter = queue(latch.wait());
    latch.count_down();
    waiter.woken();
}

#[test]
fn a_barrier_trips_round_after_round() {
    let barrier = Barrier::new(3);
    for _ in 0..3 {
        let waiters = [(); 2].map(|()| queue(barrier.wait()));
        assert!(at_once(barrier.wait()).is_leader());
        waiters.into_iter().for_each(|mut waiter| assert!(!waiter.woken().is_leader()));
    }
}
