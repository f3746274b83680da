//! Grants, their order, and their guards.

use std::sync::Arc;

use aqs::{Acquire, Condition, Guard, Policy, Refusal, Rejection, Request, Synchronizer, Verdict};
use futures_core::FusedFuture;

use crate::common::{Door, Level, Probe, Seats, Usually, assert_panics, at_once, queue};

#[test]
fn the_last_seat_is_granted_and_a_refusal_takes_nothing() {
    let seats = Synchronizer::new(Seats, 3);
    let held = [(); 3].map(|()| seats.try_acquire_shared(1).unwrap());
    assert_eq!(seats.try_acquire_shared(1).unwrap_err(), Refusal::WouldWait);
    drop(held);
    assert_eq!(seats.state(), 3);
}

#[test]
fn a_wait_does_nothing_until_it_is_polled() {
    let seats = Synchronizer::new(Seats, 1);
    let (made_first, made_second) = (seats.acquire(1), seats.acquire(1));
    assert_eq!(seats.state(), 1);
    let held = at_once(made_second).unwrap();
    let mut late = queue(made_first);
    drop(held);
    assert!(late.woken().is_ok());
}

#[test]
fn a_newcomer_waits_behind_a_larger_request() {
    let seats = Synchronizer::new(Seats, 1);
    let mut large = queue(seats.acquire(2));
    assert_eq!(seats.try_acquire(1).unwrap_err(), Refusal::WouldWait);
    let mut small = queue(seats.acquire_shared(1));
    assert_eq!(seats.waiting_requests(), [Request::Exclusive(2), Request::Shared(1)]);
    assert_eq!((seats.queue_len(), seats.has_waiters()), (2, true));

    seats.release(1);
    let large = large.woken().unwrap();
    small.assert_waits();
    drop(large);
    assert!(small.woken().is_ok());
    assert_eq!((seats.queue_len(), seats.has_waiters()), (0, false));
}

#[test]
fn one_release_serves_all_who_fit_however_many_batches_that_takes() {
    for waiters in [1, 31, 32, 33, 64, 100] {
        let seats = Synchronizer::new(Seats, 0);
        let mut served: Vec<_> = (0..waiters).map(|_| queue(seats.acquire_shared(1))).collect();
        let mut left = queue(seats.acquire_shared(1));
        seats.release_shared(waiters);
        assert!(served.iter().all(Probe::is_woken));
        left.assert_waits();
        assert_eq!((seats.state(), seats.queue_len()), (0, 1));
        assert!(served.iter_mut().all(|waiter| waiter.woken().is_ok()));
    }
}

#[test]
fn a_grant_that_takes_nothing_passes_the_queue() {
    let level = Synchronizer::new(Level, 1);
    let mut waiting = queue(level.acquire(2));
    assert!(level.try_acquire(1).is_ok());
    assert!(at_once(level.acquire(1)).is_ok());
    waiting.assert_waits();
}

#[test]
fn a_rejection_reaches_waiters_and_newcomers() {
    let door = Synchronizer::new(Door, 0);
    let mut waiters = [(); 2].map(|()| queue(door.acquire(1)));
    door.update(|_| Some(Door::SHUT)).unwrap();
    for waiter in &mut waiters {
        assert_eq!(waiter.woken().unwrap_err(), Rejection::Closed);
    }
    assert_eq!(at_once(door.acquire(1)).unwrap_err(), Rejection::Closed);
    assert_eq!(door.try_acquire(1).unwrap_err(), Refusal::Rejected(Rejection::Closed));
}

/// Grants all that is left, and counts a release by its mode: shared holds come back doubled.
struct Rest;

impl Policy for Rest {
    fn try_acquire(&self, left: u64, _: Request) -> Verdict {
        if left == 0 { Verdict::wait() } else { Verdict::grant(0).with_arg(left) }
    }

    fn release(&self, left: u64, request: Request) -> u64 {
        match request {
            Request::Exclusive(share) => left + share,
            Request::Shared(share) => left + 2 * share,
        }
    }

    fn idle_state(&self) -> Option<u64> {
        Some(7)
    }
}

#[test]
fn a_grant_tells_its_guard_and_its_release_what_it_got() {
    let rest = Synchronizer::new(Rest, 5);
    let guard = at_once(rest.acquire(1)).unwrap();
    assert_eq!(guard.request(), Request::Exclusive(5));
    let mut waiter = queue(rest.acquire_shared(1));
    drop(guard);
    assert_eq!(waiter.woken().unwrap().request(), Request::Shared(5));
    assert_eq!(rest.state(), 10);
}

#[test]
fn a_wrong_guess_of_the_state_decides_nothing() {
    // Nothing here could be granted or released in that idle state.
    let seats = Synchronizer::new(Usually(1), 5);
    let held = (seats.try_acquire(2).unwrap(), seats.try_acquire(1).unwrap());
    assert_eq!(seats.state(), 2);
    drop(held);
    assert_eq!(seats.state(), 5);
}

#[test]
fn owned_forms_keep_their_mode_and_their_synchronizer() {
    let seats = Arc::new(Synchronizer::new(Seats, 10));
    let guards = [
        at_once(seats.clone().acquire_owned(1)).unwrap(),
        at_once(seats.clone().acquire_shared_owned(2)).unwrap(),
        seats.clone().try_acquire_owned(3).unwrap(),
        seats.clone().try_acquire_shared_owned(4).unwrap(),
    ];
    let expected =
        [Request::Exclusive(1), Request::Shared(2), Request::Exclusive(3), Request::Shared(4)];
    assert_eq!(guards.each_ref().map(Guard::request), expected);
    assert_eq!((seats.state(), Arc::strong_count(&seats)), (0, 5));
    drop(guards);
    assert_eq!((seats.state(), Arc::strong_count(&seats)), (10, 1));
}

#[test]
fn a_forgotten_hold_can_be_adopted_in_parts() {
    let seats = Synchronizer::new(Seats, 3);
    let handle = seats.try_acquire(3).unwrap().forget();
    assert_eq!(seats.state(), 0);
    let mut guard = Guard::adopt(handle, Request::Exclusive(3));
    guard.set_request(Request::Exclusive(2));
    drop(guard);
    assert_eq!(seats.state(), 2);
}

#[test]
fn a_finished_wait_never_gives_a_second_guard() {
    let seats = Synchronizer::new(Seats, 2);
    let mut at_first_poll = Probe::new(Acquire::new(&seats, Request::Shared(2)));
    let held = at_first_poll.ready();
    let mut after_queueing = queue(seats.acquire_shared(1));
    assert!(!after_queueing.future.is_terminated());
    drop(held);
    drop(after_queueing.woken());
    for mut finished in [at_first_poll, after_queueing] {
        assert!(finished.future.is_terminated());
        assert_panics("polled after it had finished", || finished.poll());
        assert_panics("polled after it had finished", || finished.poll_give_up());
    }
    assert_eq!(seats.state(), 2);
}

#[test]
fn only_the_latest_waker_is_woken() {
    let seats = Synchronizer::new(Seats, 0);
    let mut waiter = queue(seats.acquire(1));
    waiter.change_waker();
    waiter.assert_waits();
    seats.release(1);
    assert!(waiter.woken().is_ok());
}

#[test]
fn values_print_what_they_hold() {
    let seats = Synchronizer::new(Seats, 3);
    assert_eq!(
        format!("{:?} {seats:?}", seats.try_acquire(1).unwrap()),
        "Guard { request: Exclusive(1), .. } \
         Synchronizer { state: 2, has_waiters: false, fairness: Fifo, .. }"
    );
    assert_eq!(format!("{:?}", seats.acquire(1)), "Acquire { .. }");
    assert_eq!(format!("{:?}", Condition::new()), "Condition { has_waiters: false, .. }");
    assert_eq!(Refusal::WouldWait.to_string(), "the request would have to wait");
    assert_eq!(Refusal::Rejected(Rejection::Closed).to_string(), "the synchronizer is closed");
}
