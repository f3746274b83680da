//! `Fairness::Barging`, and its bound.

use aqs::{Fairness, Synchronizer};

use crate::common::{Priority, Probe, Seats, queue};

fn barging<P>(policy: P) -> Synchronizer<P> {
    Synchronizer::with_fairness(policy, 0, Fairness::Barging)
}

/// Takes and releases a seat for as long as that works, running `between` under each hold.
fn overtake<P: aqs::Policy>(seats: &Synchronizer<P>, mut between: impl FnMut()) -> u32 {
    let mut count = 0;
    while let Ok(_held) = seats.try_acquire_shared(1) {
        between();
        count += 1;
        assert!(count <= Fairness::MAX_OVERTAKES, "the first waiter is being starved");
    }
    count
}

#[test]
fn under_fifo_a_relock_goes_behind_the_waiter() {
    let seats = Synchronizer::new(Seats, 0);
    let mut waiter = queue(seats.acquire(1));
    seats.release(1);
    assert_eq!(overtake(&seats, || ()), 0);
    assert!(waiter.woken().is_ok());
}

#[test]
fn each_first_waiter_is_overtaken_up_to_the_bound_even_if_it_never_runs() {
    let seats = barging(Seats);
    let mut waiters = [(); 3].map(|()| queue(seats.acquire(1)));
    seats.release(1);
    for waiter in &mut waiters {
        assert_eq!(overtake(&seats, || ()), Fairness::MAX_OVERTAKES);
        assert!(waiter.woken().is_ok());
    }
}

#[test]
fn failed_retries_do_not_restart_the_count() {
    let seats = barging(Seats);
    let mut waiter = queue(seats.acquire(1));
    seats.release(1);
    let retry = || {
        assert!(waiter.is_woken());
        waiter.change_waker();
        assert!(waiter.poll().is_pending());
    };
    assert_eq!(overtake(&seats, retry), Fairness::MAX_OVERTAKES);
    assert_eq!(seats.state(), 0, "at the bound, a release hands over");
    assert!(waiter.woken().is_ok());
}

#[test]
fn a_waiter_that_jumps_the_queue_does_not_restart_the_count() {
    let seats = barging(Priority);
    let mut waiter = queue(seats.acquire_shared(1));
    seats.release(1);
    let held = seats.try_acquire_shared(1).unwrap();
    let mut jumper = queue(seats.acquire(1));
    drop(held);
    drop(jumper.woken());
    assert_eq!(overtake(&seats, || ()), Fairness::MAX_OVERTAKES - 1);
    assert!(waiter.woken().is_ok());
}

#[test]
fn a_retry_that_succeeds_wakes_the_next_who_fits() {
    let seats = barging(Seats);
    let mut waiters = [(); 3].map(|()| queue(seats.acquire(1)));
    seats.release(1);
    seats.release(1);
    assert_eq!(waiters.each_ref().map(Probe::is_woken), [true, false, false]);
    let held = (waiters[0].woken(), waiters[1].woken());
    waiters[2].assert_waits();
    drop(held);
    assert!(waiters[2].woken().is_ok());
}

#[test]
fn a_waiter_that_gives_up_takes_what_it_was_woken_for() {
    let seats = barging(Seats);
    let mut waiter = queue(seats.acquire(1));
    seats.release(1);
    assert!(waiter.give_up().is_ok());
}
