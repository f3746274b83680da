use std::future::ready;
use std::sync::Arc;

use aqs::Notify;

use super::{CROWD, on_wake};
use crate::common::{Probe, at_once, queue};

#[test]
fn one_notification_is_kept_and_a_broadcast_is_not() {
    let notify = Notify::const_new();
    notify.notify_waiters();
    queue(notify.notified());
    notify.notify_one();
    notify.notify_last();
    assert!(at_once(notify.notified().until(ready(()))).is_ok());
    queue(notify.notified());
}

#[test]
fn a_dropped_waiter_passes_its_notification_on_the_way_it_came() {
    let notify = Notify::new();
    let [first, mut second, mut third, mut fourth, last] =
        [(); 5].map(|()| queue(notify.notified()));
    notify.notify_one();
    notify.notify_last();
    drop((first, last));
    second.woken();
    fourth.woken();
    third.assert_waits();
    notify.notify_one();
    drop(third);
    at_once(notify.notified());
}

#[test]
fn a_broadcast_is_heard_unpolled_and_is_not_passed_on() {
    let notify = Arc::new(Notify::new());
    let (dropped, unpolled) = (queue(notify.notified()), notify.clone().notified_owned());
    notify.notify_waiters();
    let mut later = queue(notify.notified());
    drop(dropped);
    at_once(unpolled);
    later.assert_waits();
}

#[test]
fn an_enabled_wait_keeps_its_place_and_stays_ready() {
    let notify = Arc::new(Notify::new());
    let mut enabled = Probe::new(notify.clone().notified_owned());
    assert!(!enabled.future.as_mut().enable());
    let mut second = queue(notify.notified());
    notify.notify_one();
    assert!(enabled.future.as_mut().enable());
    enabled.ready();
    enabled.ready();
    drop(enabled);
    second.assert_waits();
    assert_eq!(Arc::strong_count(&notify), 1);
}

#[test]
fn a_notification_made_during_a_broadcast_is_kept_for_later() {
    let notify = Arc::new(Notify::new());
    let mut waiters: Vec<_> = (0..CROWD).map(|_| queue(notify.notified())).collect();
    let shared = Arc::clone(&notify);
    assert!(waiters[0].poll_with(&on_wake(move || shared.notify_one())).is_pending());
    notify.notify_waiters();
    waiters.iter_mut().for_each(Probe::ready);
    at_once(notify.notified());
}
