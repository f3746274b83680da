//! Requests that the policy lets go ahead.

use aqs::{Policy, Request, Synchronizer, Verdict};

use crate::common::{FAIRNESSES, Priority, at_once, queue};

#[test]
fn an_overtaking_request_is_granted_past_the_queue() {
    let seats = Synchronizer::new(Priority, 2);
    let mut large = queue(seats.acquire_shared(3));
    let held = (seats.try_acquire(1).unwrap(), at_once(seats.acquire(1)).unwrap());
    drop(held);
    large.assert_waits();
}

#[test]
fn an_overtaking_request_waits_at_the_front_and_the_latest_is_first() {
    for fairness in FAIRNESSES {
        let seats = Synchronizer::with_fairness(Priority, 0, fairness);
        let mut alone = queue(seats.acquire(1));
        let mut ordinary = queue(seats.acquire_shared(1));
        let mut latest = queue(seats.acquire(2));
        let expected = [Request::Exclusive(2), Request::Exclusive(1), Request::Shared(1)];
        assert_eq!(seats.waiting_requests(), expected);

        seats.release(2);
        assert_eq!(seats.state(), 0, "it is handed over, even under barging");
        alone.assert_waits();
        drop(latest.woken());
        assert!(alone.woken().is_ok() && ordinary.woken().is_ok());
    }
}

#[test]
fn dropping_the_front_waiter_lets_the_next_go() {
    let seats = Synchronizer::new(Priority, 0);
    let mut ordinary = queue(seats.acquire_shared(1));
    let front = queue(seats.acquire(2));
    seats.release(1);
    ordinary.assert_waits();
    drop(front);
    assert!(ordinary.woken().is_ok());
}

/// An exclusive request opens the gate, past those who wait for it.
pub struct Opener;

impl Policy for Opener {
    fn try_acquire(&self, open: u64, request: Request) -> Verdict {
        Verdict::grant_or_wait((open == 1 || self.overtakes(open, request)).then_some(1))
    }

    fn release(&self, open: u64, request: Request) -> u64 {
        if self.overtakes(open, request) { 0 } else { open }
    }

    fn overtakes(&self, _: u64, request: Request) -> bool {
        matches!(request, Request::Exclusive(_))
    }
}

#[test]
fn a_grant_past_the_queue_serves_those_whom_it_frees() {
    let gate = Synchronizer::new(Opener, 0);
    let mut waiter = queue(gate.acquire_shared(0));
    let _open = gate.try_acquire(0).unwrap();
    assert!(waiter.woken().is_ok());
}

#[test]
fn a_signalled_request_that_overtakes_joins_at_the_front() {
    type Signal = fn(&aqs::Condition, &aqs::Guard<&Synchronizer<Priority>>);
    let signals: [Signal; 2] =
        [|told, guard| told.signal(guard), |told, guard| told.signal_all(guard)];
    for signal in signals {
        let (seats, condition) = (Synchronizer::new(Priority, 1), aqs::Condition::new());
        let mut urgent = queue(condition.wait(seats.try_acquire(1).unwrap()));
        let held = seats.try_acquire_shared(1).unwrap();
        let _blocked = queue(seats.acquire_shared(2));
        signal(&condition, &held);
        drop(held);
        assert!(urgent.woken().is_ok());
    }
}

#[test]
fn a_signalled_request_that_needs_no_turn_does_not_queue() {
    let (level, condition) = (Synchronizer::new(crate::common::Level, 0), aqs::Condition::new());
    let mut passing = queue(condition.wait(level.try_acquire(0).unwrap()));
    let _blocked = queue(level.acquire(1));
    condition.signal(&level.try_acquire(0).unwrap());
    assert!(passing.woken().is_ok());
}
