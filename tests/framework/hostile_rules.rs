//! Policies that panic or lie.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use aqs::{Policy, Rejection, Request, Synchronizer, Verdict};

use crate::common::{FAIRNESSES, Probe, Seats, assert_panics, queue, scaled};
use crate::hook::{Event, hook_once};

/// Seats, where a request for `CURSED` panics and one for `HUGE` overflows once a seat is free.
struct Treacherous;

const CURSED: u64 = 13;
const HUGE: u64 = 14;

impl Policy for Treacherous {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        match request.arg() {
            CURSED if free > 0 => panic!("rule"),
            HUGE if free > 0 => Verdict::grant(u64::MAX),
            _ => Seats.try_acquire(free, request),
        }
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        assert!(request.arg() != CURSED, "rule");
        Seats.release(free, request)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[test]
fn a_rule_that_panics_for_a_waiter_fails_that_waiter_alone() {
    for fairness in FAIRNESSES {
        for (arg, message) in [(CURSED, "rule"), (HUGE, "MAX_STATE")] {
            let seats = Synchronizer::with_fairness(Treacherous, 0, fairness);
            let [mut doomed, mut next] = [arg, 1].map(|n| queue(seats.acquire(n)));
            assert_panics(message, || seats.release(1));
            assert_eq!(doomed.woken().unwrap_err(), Rejection::Panicked);
            drop(next.woken().unwrap());
            assert_eq!((seats.state(), seats.has_waiters()), (1, false));
        }
    }
}

#[test]
fn a_rule_that_panics_for_the_second_waiter_loses_no_release() {
    let seats = Synchronizer::new(Treacherous, 0);
    let [mut first, mut doomed, mut third] = [1, CURSED, 1].map(|n| queue(seats.acquire(n)));
    assert_panics("rule", || seats.release(2));
    assert_eq!(doomed.woken().unwrap_err(), Rejection::Panicked);
    drop([first.woken().unwrap(), third.woken().unwrap()]);
    assert_eq!((seats.state(), seats.has_waiters()), (2, false));
}

#[test]
fn a_rule_that_panics_when_the_waiter_ahead_is_dropped_fails_its_waiter_alone() {
    let seats = Synchronizer::new(Treacherous, 0);
    let [large, mut doomed, mut third] = [2, CURSED, 1].map(|n| queue(seats.acquire(n)));
    seats.release(1);
    assert_panics("rule", || drop(large));
    assert_eq!(doomed.woken().unwrap_err(), Rejection::Panicked);
    drop(third.woken().unwrap());
    assert_eq!((seats.state(), seats.has_waiters()), (1, false));
}

#[test]
fn a_rule_that_panics_for_a_newcomer_or_a_release_changes_nothing() {
    let seats = Synchronizer::new(Treacherous, 1);
    let misuse = || {
        assert_panics("rule", || seats.try_acquire(CURSED));
        assert_panics("MAX_STATE", || Probe::new(seats.acquire(HUGE)).poll());
        assert_panics("rule", || seats.release(CURSED));
        assert_panics("change", || seats.update(|_| panic!("change")));
        assert_eq!(seats.state(), 1);
    };
    misuse();
    let mut waiter = queue(seats.acquire(2));
    misuse();
    seats.release(1);
    assert!(waiter.woken().is_ok());
}

/// Answers by the number of the call, and not by the state.
struct Fickle<F> {
    calls: AtomicU64,
    answer: F,
}

fn fickle<F: Fn(u64) -> Verdict>(answer: F) -> Synchronizer<Fickle<F>> {
    Synchronizer::new(Fickle { calls: AtomicU64::new(0), answer }, 0)
}

impl<F: Fn(u64) -> Verdict> Policy for Fickle<F> {
    fn try_acquire(&self, _: u64, _: Request) -> Verdict {
        (self.answer)(self.calls.fetch_add(1, Relaxed))
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state ^ 1
    }

    fn overtakes(&self, _: u64, request: Request) -> bool {
        request.arg() == 1
    }

    fn withdraw(&self, state: u64, request: Request) -> u64 {
        assert!(request.arg() != CURSED, "withdraw");
        state
    }
}

#[test]
fn a_rule_that_panics_as_its_waiter_queues_leaves_no_node() {
    // The waker is cloned between the ruling that queues the waiter and its second look.
    static SEATS: Synchronizer<Treacherous> = Synchronizer::new(Treacherous, 0);
    let mut waiter = Probe::new(SEATS.acquire(CURSED));
    assert_panics("rule", || waiter.poll_with(&hook_once(Event::Clone, || SEATS.release(1))));
    assert!(!SEATS.has_waiters());
    assert_eq!(waiter.ready().unwrap_err(), Rejection::Panicked);
}

#[test]
fn a_withdrawal_that_panics_still_unlinks_its_node() {
    let sync = fickle(|_| Verdict::enlist(1));
    let waiter = queue(sync.acquire(CURSED));
    assert_panics("withdraw", || drop(waiter));
    assert_eq!((sync.has_waiters(), sync.queue_len()), (false, 0));
}

#[test]
fn a_rule_that_answers_at_random_leaves_the_list_whole() {
    let sync = fickle(|call| match fastrand::Rng::with_seed(call).u8(..12) {
        0 => Verdict::grant(call % 3),
        1 => Verdict::reject(Rejection::Full),
        2 | 3 => Verdict::enlist(call % 3).with_arg(call % 2),
        _ => Verdict::wait(),
    });
    let mut rng = fastrand::Rng::with_seed(1);
    let mut waiters = Vec::new();
    for _ in 0..scaled(20_000, 200) {
        let mut waiter = match rng.usize(..waiters.len() + 5) {
            index if index < waiters.len() => waiters.swap_remove(index),
            _ => Probe::new(sync.acquire(rng.u64(..4))),
        };
        waiter.change_waker();
        if rng.u8(..4) > 0 && waiter.poll().is_pending() {
            waiters.push(waiter);
        } else {
            drop(waiter);
        }
        assert!(sync.queue_len() <= waiters.len());
    }
    drop(waiters);
    assert!(!sync.has_waiters());
}
