//! `Fairness::Barging`, and its bound.

use std::cell::RefCell;

use aqs::{Fairness, Policy, Request, Synchronizer, Verdict};

use crate::common::{Counted, FAIRNESSES, Priority, Probe, Seats, Usually, at_once, queue};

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
fn each_release_wakes_the_next_who_fits_though_the_first_is_idle() {
    let seats = barging(Seats);
    let mut waiters = [(); 3].map(|()| queue(seats.acquire(1)));
    seats.release(1);
    seats.release(1);
    assert_eq!(waiters.each_ref().map(Probe::is_woken), [true, true, false]);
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

#[test]
fn one_release_wakes_all_who_fit() {
    let seats = barging(Seats);
    let waiters = [2, 1, 3, 2].map(|wanted| queue(seats.acquire(wanted)));
    seats.release(7);
    assert_eq!(waiters.each_ref().map(Probe::is_woken), [true, true, true, false]);
}

#[test]
fn one_who_joins_behind_an_idle_waiter_is_woken_when_both_fit() {
    let seats = barging(Seats);
    let _idle = queue(seats.acquire(1));
    seats.release(2);
    let barger = seats.try_acquire(2).unwrap();
    let mut second = queue(seats.acquire(1));
    drop(barger);
    assert!(second.woken().is_ok());
}

#[test]
fn an_idle_waiter_ties_up_only_what_it_asked_for() {
    for fairness in FAIRNESSES {
        for keeps in [false, true] {
            let seats = Synchronizer::with_fairness(Seats, 0, fairness);
            let _idle = queue(seats.acquire(1));
            seats.release(1000);
            let held: Vec<_> = (1..1000)
                .filter_map(|_| at_once(seats.acquire(1)).ok().filter(|_| keeps))
                .collect();
            assert_eq!(seats.state(), 999 - held.len() as u64);
        }
    }
}

#[test]
fn a_release_to_or_from_the_idle_state_wakes_those_behind_an_idle_waiter() {
    for idle in [1, 2] {
        let seats = barging(Usually(idle));
        let (_idle, mut second) = (queue(seats.acquire(1)), queue(seats.acquire(1)));
        seats.release(1);
        seats.release(1);
        assert!(second.woken().is_ok());
    }
}

#[test]
fn the_last_who_may_barge_hands_over_for_those_who_only_try() {
    let seats = barging(Seats);
    let _idle = queue(seats.acquire(1));
    seats.release(1000);
    (1..1000).for_each(|_| _ = seats.try_acquire(1).unwrap().forget());
    assert_eq!(seats.state(), 0);
}

thread_local! {
    /// Stands for another thread, which takes the last of these steps at each ruling.
    static MEANWHILE: RefCell<Vec<fn()>> = const { RefCell::new(Vec::new()) };
}

struct Raced;

impl Policy for Raced {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        let mut steps = MEANWHILE.take();
        steps.pop().inspect(|step| step());
        MEANWHILE.set(steps);
        Counted.try_acquire(state, request)
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        Counted.release(state, request)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[test]
fn one_who_was_woken_to_retry_and_then_enlists_is_woken_again() {
    static SEAT: Synchronizer<Raced> =
        Synchronizer::with_fairness(Raced, Counted::PAUSED, Fairness::Barging);
    let hand_on_to_a_barger = || {
        SEAT.release(0);
        SEAT.try_acquire(0).unwrap().forget();
    };
    // At its second look, at the ruling that queues it, and at its uncontended attempt.
    MEANWHILE.set(vec![hand_on_to_a_barger, || _ = SEAT.update(|_| Some(0)), || ()]);
    let mut waiter = queue(SEAT.acquire(0));
    assert!(waiter.is_woken() && waiter.poll().is_pending());
    assert_eq!(SEAT.state(), Counted::WAITER);
    SEAT.release(0);
    assert!(waiter.woken().is_ok());
}
