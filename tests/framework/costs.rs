//! The fast paths change no outcome, so these tests count how often the rules run.

use std::cell::RefCell;
use std::task::{RawWaker, RawWakerVTable, Waker};

use aqs::{Condition, Fairness, Policy, Request, Synchronizer, Verdict};

use crate::common::{Level, Meeting, Probe, Seats, queue};
use crate::hook::{Event, hook_once};

#[derive(Debug, PartialEq)]
enum Ran {
    /// `try_acquire`, for this argument.
    Ask(u64),
    /// `release`, on this state.
    Release(u64),
}

use Ran::{Ask, Release};

struct Logged<P>(P, RefCell<Vec<Ran>>);

impl<P: Policy> Policy for Logged<P> {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        self.1.borrow_mut().push(Ask(request.arg()));
        self.0.try_acquire(state, request)
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        self.1.borrow_mut().push(Release(state));
        self.0.release(state, request)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

fn logged<P>(policy: P, state: u64) -> Synchronizer<Logged<P>> {
    Synchronizer::new(Logged(policy, RefCell::default()), state)
}

#[track_caller]
fn assert_runs<P, T>(sync: &Synchronizer<Logged<P>>, rules: &[Ran], step: impl FnOnce() -> T) -> T {
    sync.policy().1.take();
    let output = step();
    assert_eq!(sync.policy().1.take(), rules);
    output
}

#[test]
fn an_uncontended_release_starts_from_the_state_that_its_grant_left() {
    let seats = logged(Seats, 5);
    let first = assert_runs(&seats, &[Ask(1)], || seats.try_acquire_shared(1).unwrap());
    let second = seats.try_acquire(2).unwrap();
    assert_runs(&seats, &[Release(4), Release(2)], || drop(first));
    drop(second);
    let alone = seats.try_acquire(1).unwrap();
    assert_runs(&seats, &[Release(4)], || drop(alone));
}

#[test]
fn a_newcomer_looks_again_only_if_the_word_has_changed() {
    let seats = logged(Seats, 0);
    let _first = assert_runs(&seats, &[Ask(1), Ask(1)], || queue(seats.acquire(1)));
    let _second = assert_runs(&seats, &[Ask(2)], || queue(seats.acquire(2)));
}

#[test]
fn neighbours_that_ask_alike_pass_on_one_ruling() {
    let level = logged(Level, 0);
    let mut waiters = [1, 1, 1, 2].map(|wanted| queue(level.acquire_shared(wanted)));
    level.policy().1.take();
    level.update(|_| Some(1)).unwrap();
    let rulings = level.policy().1.take().into_iter().filter(|ran| *ran == Ask(1)).count();
    assert_eq!(rulings, 2, "one before the update, and one after");
    assert!(waiters[..3].iter_mut().all(|waiter| waiter.woken().is_ok()));
}

#[test]
fn a_hand_over_judges_the_first_two_waiters_once() {
    let seats = logged(Seats, 0);
    let _waiters = [2, 3, 4].map(|wanted| queue(seats.acquire(wanted)));
    assert_runs(&seats, &[Release(0), Ask(2), Ask(3)], || seats.release(2));
    assert_runs(&seats, &[Release(0), Ask(3)], || seats.release(1));
    assert_runs(&seats, &[Release(1), Ask(3), Ask(4)], || seats.release(2));
}

#[test]
fn an_arrival_takes_one_turn_at_the_queue() {
    let meeting = logged(Meeting, 0);
    let _first = queue(meeting.acquire(0));
    let arrival = [Ask(0), Ask(0), Ask(0), Ask(1), Ask(1), Ask(1)];
    let _second = assert_runs(&meeting, &arrival, || queue(meeting.acquire(0)));
}

#[test]
fn releases_leave_a_waiter_alone_while_it_is_awake_to_retry() {
    let policy = Logged(Seats, RefCell::default());
    let seats = Synchronizer::with_fairness(policy, 0, Fairness::Barging);
    let _waiter = queue(seats.acquire(1));
    assert_runs(&seats, &[Release(0), Ask(1)], || seats.release(1));
    assert_runs(&seats, &[Release(1)], || seats.release(1));
    assert_runs(&seats, &[Ask(2), Ask(2)], || seats.try_acquire(2).unwrap().forget());
}

#[test]
fn a_drop_judges_nobody_unless_it_was_first() {
    let seats = logged(Seats, 0);
    let [first, second, _third] = [1, 2, 3].map(|wanted| queue(seats.acquire(wanted)));
    assert_runs(&seats, &[], || drop(second));
    assert_runs(&seats, &[Ask(3)], || drop(first));
}

#[test]
fn collecting_an_offer_judges_nobody() {
    let seats = Synchronizer::with_fairness(Logged(Seats, RefCell::default()), 0, Fairness::Leased);
    let [mut offered, _behind] = [1, 2].map(|wanted| queue(seats.acquire(wanted)));
    seats.release(1);
    assert!(assert_runs(&seats, &[], || offered.woken()).is_ok());
}

#[test]
fn a_waker_is_cloned_only_to_be_stored() {
    let uncloned = hook_once(Event::Clone, || panic!("it was cloned"));
    let seats = Synchronizer::new(Seats, 0);
    let mut waiter = queue(seats.acquire(1));
    seats.release(1);
    assert!(waiter.poll_with(&uncloned).is_ready());

    let condition = Condition::latching();
    condition.notify_one();
    assert!(Probe::new(condition.listen()).poll_with(&uncloned).is_ready());
}

#[test]
fn polling_again_with_the_same_waker_leaves_the_queue_alone() {
    let seats = logged(Seats, 0);
    // A `static` has one address. The vtable of an `Arc`'s waker is a constant, which may have many.
    static VTABLE: RawWakerVTable =
        RawWakerVTable::new(|it| RawWaker::new(it, &VTABLE), drop, drop, drop);
    // SAFETY: none of the vtable's functions uses the data.
    let waker = unsafe { Waker::new(std::ptr::null(), &VTABLE) };
    let mut waiter = Probe::new(seats.acquire(1));
    assert!(waiter.poll_with(&waker).is_pending());
    assert!(assert_runs(&seats, &[], || waiter.poll_with(&waker)).is_pending());
}
