//! Waiting on a condition with no lock.

use std::sync::{Arc, Mutex};

use aqs::{Condition, Listen};
use futures_core::FusedFuture;

use crate::common::{Probe, assert_panics, at_once, queue};
use crate::hook::{Event, hook_once};

#[test]
fn the_first_the_last_or_all_are_woken() {
    let condition = Condition::new();
    let mut listeners = [(); 4].map(|()| queue(condition.listen()));
    condition.notify_last();
    assert_eq!(listeners.each_ref().map(Probe::is_woken), [false, false, false, true]);
    condition.notify_one();
    assert_eq!(listeners.each_ref().map(Probe::is_woken), [true, false, false, true]);
    condition.notify_all();
    listeners.iter_mut().for_each(Probe::woken);
    queue(condition.listen());
}

#[test]
fn only_a_latching_condition_keeps_a_notification_and_only_one() {
    let (plain, latching) = (Condition::new(), Condition::latching());
    for condition in [&plain, &latching] {
        condition.notify_one();
        condition.notify_last();
        condition.notify_all();
    }
    queue(plain.listen());
    at_once(latching.listen());
    queue(latching.listen());
}

#[test]
fn a_notification_for_all_reaches_those_made_before_it_and_spares_the_kept_one() {
    let condition = Arc::new(Condition::latching());
    for _ in 0..3 {
        let before = Listen::new(Arc::clone(&condition));
        condition.notify_one();
        condition.notify_all();
        at_once(before);
        at_once(condition.listen());
        queue(condition.listen());
    }
}

#[test]
fn one_who_joins_between_batches_is_not_woken_with_them() {
    static CONDITION: Condition = Condition::new();
    static LATE: Mutex<Option<Probe<Listen<&Condition>>>> = Mutex::new(None);
    let join = hook_once(Event::Wake, || *LATE.lock().unwrap() = Some(queue(CONDITION.listen())));
    let mut first = Probe::new(CONDITION.listen());
    assert!(first.poll_with(&join).is_pending());
    let mut rest: Vec<_> = (0..100).map(|_| queue(CONDITION.listen())).collect();
    CONDITION.notify_all();
    rest.iter_mut().for_each(Probe::woken);
    LATE.lock().unwrap().take().unwrap().assert_waits();
}

#[test]
fn a_dropped_listener_passes_on_in_the_direction_that_it_was_chosen() {
    let condition = Condition::latching();
    let [first, second, third, last] = [(); 4].map(|()| queue(condition.listen()));
    condition.notify_last();
    drop(last);
    assert!(third.is_woken() && !first.is_woken());
    drop(first);
    assert!(!second.is_woken(), "it had nothing to pass on");
    drop((third, second));
    at_once(condition.listen());
}

#[test]
fn enabling_keeps_the_waker_and_a_notified_listener_stays_ready() {
    let condition = Condition::new();
    let mut listener = Probe::new(condition.listen());
    assert!(!listener.future.as_mut().enable());
    listener.assert_waits();
    assert!(!listener.future.as_mut().enable());
    condition.notify_one();
    assert!(listener.future.as_mut().enable() && !listener.future.is_terminated());
    listener.woken();
    listener.ready();
    assert!(listener.future.is_terminated());
}

#[test]
fn giving_up_leaves_the_queue_unless_it_was_notified() {
    let condition = Condition::new();
    let [mut notified, mut impatient] = [(); 2].map(|()| queue(condition.listen()));
    condition.notify_one();
    assert_eq!((notified.give_up(), impatient.give_up()), (Ok(()), Err(())));
    assert!(!condition.has_waiters() && impatient.future.is_terminated());
    assert_panics("polled after it had finished", || impatient.poll());
}

#[test]
fn an_unpolled_listener_tells_each_notification_for_all_from_a_kept_one() {
    let condition = Condition::latching();
    for _ in 0..2 {
        let unpolled = condition.listen();
        condition.notify_all();
        at_once(unpolled);
    }
    let unpolled = condition.listen();
    condition.notify_one();
    at_once(unpolled);
    queue(condition.listen());
}
