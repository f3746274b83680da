//! The latch, the wait group and the event.

use std::sync::Arc;
use std::time::Duration;

use aqs::{CountDownLatch, Event, WaitGroup};

use super::{CROWD, on_wake};
use crate::common::{Probe, assert_panics, at_once, queue};

#[test]
fn a_latch_opens_at_zero_and_stays_there() {
    let latch = CountDownLatch::new(2);
    let mut waiter = queue(latch.wait());
    latch.count_down();
    waiter.assert_waits();
    latch.count_down();
    waiter.woken();
    latch.count_down();
    assert_eq!(format!("{latch:?}"), "CountDownLatch { count: 0 }");
    assert!(at_once(latch.wait().timeout(Duration::ZERO)).is_ok());
}

#[test]
fn a_latch_takes_any_count() {
    at_once(CountDownLatch::new(0).wait());
    let latch = CountDownLatch::new(u32::MAX);
    latch.count_down();
    assert_eq!(latch.count(), u32::MAX - 1);
    queue(latch.wait());
}

#[test]
fn a_wait_group_waits_for_every_kind_of_ticket() {
    let group = Arc::new(WaitGroup::new());
    for _ in 0..2 {
        at_once(group.wait());
        let (borrowed, owned) = (group.ticket(), group.clone().ticket_owned());
        let mut waiter = queue(group.wait());
        let clones = (borrowed.clone(), owned.clone());
        assert_eq!(format!("{group:?}"), "WaitGroup { count: 4 }");
        drop((borrowed, owned));
        waiter.assert_waits();
        drop(clones);
        waiter.woken();
    }
    assert_eq!(Arc::strong_count(&group), 1);
}

#[test]
fn a_job_that_panics_is_done() {
    let group = WaitGroup::new();
    let ticket = group.ticket();
    let mut waiter = queue(group.wait());
    assert_panics("job failed", move || panic!("job failed with {ticket:?}"));
    waiter.woken();
}

#[test]
fn a_ticket_taken_by_the_first_waker_holds_up_nobody_who_waited() {
    let group = Arc::new(WaitGroup::new());
    let ticket = group.ticket();
    let mut waiters: Vec<_> = (0..CROWD).map(|_| queue(group.wait())).collect();
    let shared = Arc::clone(&group);
    let waker = on_wake(move || std::mem::forget(shared.ticket()));
    assert!(waiters[0].poll_with(&waker).is_pending());
    drop(ticket);
    waiters.iter_mut().for_each(Probe::ready);
    assert_eq!(group.count(), 1);
    queue(group.wait());
}

#[test]
fn an_event_passes_waiters_only_while_it_is_set() {
    let event = Event::new();
    let mut unpolled = Probe::new(event.wait());
    event.set();
    event.set();
    assert_eq!(format!("{event:?}"), "Event { is_set: true }");
    at_once(event.wait());
    event.reset();
    assert!(!event.is_set());
    unpolled.assert_waits();
}

#[test]
fn a_reset_by_the_first_waker_holds_up_nobody_who_waited() {
    let event = Arc::new(Event::new());
    let mut waiters: Vec<_> = (0..CROWD).map(|_| queue(event.wait())).collect();
    let shared = Arc::clone(&event);
    assert!(waiters[0].poll_with(&on_wake(move || shared.reset())).is_pending());
    event.set();
    assert!(!event.is_set());
    waiters.iter_mut().for_each(Probe::ready);
}
