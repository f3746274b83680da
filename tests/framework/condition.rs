//! Waiting on a condition with a lock.

use aqs::{Condition, ConditionWait, Rejection, Request, Synchronizer};
use futures_core::FusedFuture;

use crate::common::{Door, FAIRNESSES, Probe, assert_panics, queue, scaled};
use crate::hook::{Event, hook_once};

type Lock = Synchronizer<Door>;

fn wait<'a>(lock: &'a Lock, condition: &'a Condition) -> Probe<ConditionWait<'a, &'a Lock>> {
    queue(condition.wait(lock.try_acquire(1).unwrap()))
}

#[test]
fn the_lock_is_held_until_the_first_poll_and_released_by_a_drop() {
    let (lock, condition) = (Lock::new(Door, 1), Condition::default());
    let unpolled = condition.wait(lock.try_acquire(1).unwrap());
    assert_eq!(lock.state(), 0);
    drop(unpolled);
    let waiter = wait(&lock, &condition);
    assert_eq!((lock.state(), condition.queue_len(), condition.has_waiters()), (1, 1, true));
    drop(waiter);
    assert_eq!((lock.state(), condition.queue_len(), condition.has_waiters()), (1, 0, false));
}

#[test]
fn a_signal_moves_only_the_first_waiter_and_wakes_nobody() {
    let (lock, condition) = (Lock::new(Door, 1), Condition::new());
    let [mut first, mut second] = [(); 2].map(|()| wait(&lock, &condition));
    let held = lock.try_acquire(1).unwrap();
    condition.signal(&held);
    assert_eq!((lock.waiting_requests(), condition.queue_len()), (vec![Request::Exclusive(1)], 1));
    first.change_waker();
    first.assert_waits();
    drop(held);
    assert!(!first.future.is_terminated());
    drop(first.woken().unwrap());
    assert!(first.future.is_terminated());
    assert_panics("polled after it had finished", || first.poll());
    second.assert_waits();
}

#[test]
fn signalling_all_wakes_one_at_a_time_in_order() {
    for fairness in FAIRNESSES {
        let (lock, condition) = (Lock::with_fairness(Door, 1, fairness), Condition::new());
        let mut waiters: Vec<_> = (0..scaled(1000, 40)).map(|_| wait(&lock, &condition)).collect();
        condition.signal_all(&lock.try_acquire(1).unwrap());
        for turn in 0..waiters.len() {
            assert_eq!(waiters.iter().filter(|waiter| waiter.is_woken()).count(), 1);
            drop(waiters[turn].woken().unwrap());
        }
    }
}

#[test]
fn a_signal_from_another_lock_returns_the_waiter_to_its_own() {
    for all in [false, true] {
        let (own, other, condition) = (Lock::new(Door, 1), Lock::new(Door, 1), Condition::new());
        let mut waiter = wait(&own, &condition);
        let held = other.try_acquire(1).unwrap();
        if all {
            condition.signal_all(&held)
        } else {
            condition.signal(&held)
        }
        assert!(std::ptr::eq(*waiter.woken().unwrap().handle(), &own));
        drop(held);
    }
}

#[test]
fn signalling_all_reaches_the_waiters_of_every_lock() {
    let (own, other, condition) = (Lock::new(Door, 1), Lock::new(Door, 1), Condition::new());
    let mut waiters = [&own, &other, &own].map(|lock| wait(lock, &condition));
    condition.signal_all(&own.try_acquire(1).unwrap());
    assert!(waiters.iter_mut().all(|waiter| waiter.woken().is_ok()));
}

#[test]
fn a_notification_that_reaches_a_dropped_waiter_goes_to_the_next() {
    for (by_signal, polled) in [(false, false), (false, true), (true, false), (true, true)] {
        let (lock, condition) = (Lock::new(Door, 1), Condition::new());
        let [mut chosen, mut next, mut last] = [(); 3].map(|()| wait(&lock, &condition));
        let held = lock.try_acquire(1).unwrap();
        if by_signal {
            condition.signal(&held)
        } else {
            condition.notify_one()
        }
        if polled {
            assert!(chosen.poll().is_pending());
        }
        drop((chosen, held));
        assert!(next.woken().is_ok());
        last.assert_waits();
        assert_eq!(lock.state(), 1);
    }
}

#[test]
fn a_notification_for_all_is_not_passed_on() {
    for by_signal in [false, true] {
        let (lock, condition) = (Lock::new(Door, 1), Condition::new());
        let early = wait(&lock, &condition);
        let held = lock.try_acquire(1).unwrap();
        if by_signal {
            condition.signal_all(&held)
        } else {
            condition.notify_all()
        }
        let mut late = queue(condition.wait(held));
        drop(early);
        late.assert_waits();
    }
}

#[test]
fn whoever_gets_the_lock_from_a_wait_finds_it_waiting() {
    static CONDITION: Condition = Condition::new();
    let lock = Lock::new(Door, 1);
    let held = lock.try_acquire(1).unwrap();
    let mut next = Probe::new(lock.acquire(1));
    assert!(next.poll_with(&hook_once(Event::Wake, || CONDITION.notify_one())).is_pending());
    let mut waiter = Probe::new(CONDITION.wait(held));
    assert!(waiter.poll().is_pending());
    drop(next);
    assert!(waiter.woken().is_ok());
}

#[test]
fn giving_up_waits_for_the_lock_and_hands_the_guard_back() {
    let (lock, condition) = (Lock::new(Door, 1), Condition::new());
    let mut unpolled = Probe::new(condition.wait(lock.try_acquire(1).unwrap()));
    let guard = unpolled.give_up().unwrap_err();
    drop(unpolled);
    assert_eq!(lock.state(), 0);

    let mut waiter = queue(condition.wait(guard));
    let mut next = wait(&lock, &condition);
    let held = lock.try_acquire(1).unwrap();
    assert!(waiter.poll_give_up().is_pending());
    condition.signal(&held);
    drop(held);
    assert!(waiter.is_woken());
    drop(waiter.give_up().unwrap_err());
    assert!(next.woken().is_ok(), "the signal was not spent on the one who gave up");
}

#[test]
fn a_notification_beats_giving_up() {
    let (lock, condition) = (Lock::new(Door, 1), Condition::new());
    let [mut notified, mut signalled] = [(); 2].map(|()| wait(&lock, &condition));
    condition.notify_one();
    let held = notified.give_up().unwrap().unwrap();
    condition.signal(&held);
    assert!(signalled.poll_give_up().is_pending());
    drop(held);
    assert!(signalled.give_up().is_ok());
}

#[test]
fn a_waiter_whose_lock_rejects_it_passes_its_notification_on() {
    let (lock, condition) = (Lock::new(Door, 1), Condition::new());
    let mut waiter = wait(&lock, &condition);
    let mut listener = queue(condition.listen());
    lock.update(|_| Some(Door::SHUT)).unwrap();
    condition.notify_one();
    assert_eq!(waiter.woken().unwrap_err(), Rejection::Closed);
    listener.woken();
}

#[test]
fn a_wait_with_a_lock_uses_up_a_kept_notification_and_nothing_else() {
    let (lock, condition) = (Lock::new(Door, 1), Condition::latching());
    condition.notify_all();
    let unpolled = condition.listen();
    condition.notify_one();
    assert!(Probe::new(condition.wait(lock.try_acquire(1).unwrap())).ready().is_ok());
    queue(unpolled);
}

#[test]
fn a_notification_for_all_is_no_grant() {
    let (seats, condition) = (Synchronizer::new(Door, 1), Condition::new());
    let mut waiter = queue(condition.wait(seats.try_acquire(1).unwrap()));
    let held = seats.try_acquire(1).unwrap();
    condition.notify_all();
    assert!(waiter.is_woken() && waiter.poll().is_pending());
    drop(held);
    assert!(waiter.woken().is_ok());
}
