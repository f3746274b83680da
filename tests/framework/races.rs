//! Races played on one thread. A wait clones its waker after its ruling and before it queues, so a
//! hook there stands for another thread. The loom models cover the other moments.

use std::sync::{Arc, mpsc};
use std::task::Poll;

use aqs::{Acquire, Policy, Rejection, Request, Synchronizer, Verdict};

use crate::common::{Door, Level, Meeting, Priority, Probe, Seats, queue};
use crate::hook::{Event, hook_once};

/// Polls a wait for `request` once, with `meanwhile` run just before it queues. Gives what that
/// poll found, and what `meanwhile` returned.
fn slow_first_poll<P: Policy + Send + Sync + 'static, T: Send + 'static>(
    sync: &Arc<Synchronizer<P>>,
    request: Request,
    meanwhile: fn(Arc<Synchronizer<P>>) -> T,
) -> (Option<Result<(), Rejection>>, T) {
    let (other, (report, reports)) = (Arc::clone(sync), mpsc::channel());
    let waker = hook_once(Event::Clone, move || report.send(meanwhile(other)).unwrap());
    let mut wait = Probe::new(Acquire::new(&**sync, request));
    let outcome = match wait.poll_with(&waker) {
        Poll::Ready(outcome) => Some(outcome.map(|guard| _ = guard.forget())),
        Poll::Pending => None,
    };
    // Its drop would dispatch, and so make up for what the poll left undone.
    std::mem::forget(wait);
    (outcome, reports.try_recv().unwrap())
}

const ONE: Request = Request::Shared(1);

#[test]
fn a_release_that_slips_past_a_newcomer_serves_it() {
    let seats = Arc::new(Synchronizer::new(Seats, 0));
    assert_eq!(slow_first_poll(&seats, ONE, |seats| seats.release(1)).0, Some(Ok(())));
    assert_eq!((seats.state(), seats.has_waiters()), (0, false));
}

#[test]
fn a_newcomer_whose_seat_comes_free_still_waits_behind_one_who_got_in_ahead() {
    let seats = Arc::new(Synchronizer::new(Seats, 0));
    let (outcome, _ahead) = slow_first_poll(&seats, ONE, |seats| {
        seats.release(1);
        queue(seats.acquire_owned(2))
    });
    assert_eq!((outcome, seats.state()), (None, 1));
}

#[test]
fn a_newcomer_that_can_now_pass_or_is_rejected_does_not_wait_its_turn() {
    let level = Arc::new(Synchronizer::new(Level, 0));
    let (outcome, _ahead) = slow_first_poll(&level, ONE, |level| {
        level.update(|_| Some(1)).unwrap();
        queue(level.acquire_owned(2))
    });
    assert_eq!(outcome, Some(Ok(())));

    let door = Arc::new(Synchronizer::new(Door, 0));
    let (outcome, _) = slow_first_poll(&door, ONE, |door| door.update(|_| Some(Door::SHUT)));
    assert_eq!(outcome, Some(Err(Rejection::Closed)));
}

/// Seats, where requests go ahead of the queue once any seat is free.
struct Rush;

impl Policy for Rush {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        Seats.try_acquire(free, request)
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        Seats.release(free, request)
    }

    fn overtakes(&self, free: u64, _: Request) -> bool {
        free > 0
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[test]
fn a_newcomer_that_may_now_overtake_does_so() {
    let seats = Arc::new(Synchronizer::new(Rush, 0));
    let _ahead = queue(seats.acquire(2));
    assert_eq!(slow_first_poll(&seats, ONE, |seats| seats.release(1)).0, Some(Ok(())));
}

/// A meeting for which nobody can enlist in round zero.
struct NotYet;

impl Policy for NotYet {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        if state < Meeting::ROUND { Verdict::wait() } else { Meeting.try_acquire(state, request) }
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[test]
fn a_newcomer_that_is_now_to_enlist_does_so_behind_those_who_have() {
    let meeting = Arc::new(Synchronizer::new(NotYet, 0));
    let (outcome, _ahead) = slow_first_poll(&meeting, Request::Shared(0), |meeting| {
        meeting.update(Meeting::next_round).unwrap();
        queue(meeting.acquire_owned(0))
    });
    assert_eq!((outcome, meeting.state()), (None, Meeting::ROUND + 2));
    assert_eq!(meeting.waiting_requests(), [Request::Exclusive(2), Request::Shared(2)]);
}

#[test]
fn one_who_gives_up_takes_a_free_seat_only_if_it_may_overtake() {
    let seats = Synchronizer::new(Priority, 0);
    let (mut plain, mut overtaker) = (queue(seats.acquire_shared(1)), queue(seats.acquire(1)));
    let _first = queue(seats.acquire(2));
    seats.release(1);
    assert!(plain.give_up().is_err());
    assert!(overtaker.give_up().is_ok());
}
