use std::mem;
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};
use std::time::Duration;

use aqs::{Clock, ManualClock, MonotonicClock};

use super::hooks::{queue_hooked, queue_panicking};
use super::{NANOSECOND, SECOND};
use crate::common::{Probe, assert_panics, at_once, queue, scaled};

#[test]
fn a_manual_sleep_ends_at_its_deadline_and_not_before() {
    let clock = ManualClock::new();
    at_once(clock.sleep_until(Duration::ZERO));
    let (mut polled, unpolled) = (queue(clock.sleep_until(SECOND)), clock.sleep_until(SECOND));
    clock.clone().advance(SECOND - NANOSECOND);
    polled.change_waker();
    polled.assert_waits();
    clock.advance(NANOSECOND);
    polled.woken();
    at_once(unpolled);
    assert_eq!(clock.now(), SECOND);
}

#[test]
fn one_jump_wakes_in_order_of_deadline_and_a_waker_may_use_the_clock() {
    let (clock, woken) = (ManualClock::new(), Arc::new(Mutex::new(Vec::new())));
    let _sleeps = [3, 1, 9, 2].map(|due| {
        let (inner, woken) = (clock.clone(), Arc::clone(&woken));
        queue_hooked(clock.sleep_until(SECOND * due), move || {
            woken.lock().unwrap().push((due, inner.now().as_secs()));
        })
    });
    clock.advance(SECOND * 5);
    assert_eq!(*woken.lock().unwrap(), [(1, 5), (2, 5), (3, 5)]);
}

#[test]
fn sleeps_wake_in_order_whichever_are_cancelled_and_when() {
    let (clock, woken) = (ManualClock::new(), Arc::new(Mutex::new(Vec::new())));
    let mut random = fastrand::Rng::with_seed(1);
    let mut sleeps = Vec::new();
    for serial in 0..scaled(20_000, 200) {
        let key = (clock.now() + SECOND * random.u32(1..400), serial);
        let log = Arc::clone(&woken);
        let sleep = queue_hooked(clock.sleep_until(key.0), move || log.lock().unwrap().push(key));
        sleeps.push((key, sleep));
        if random.bool() {
            sleeps.swap_remove(random.usize(..sleeps.len()));
        }
        if random.u8(..8) == 0 {
            clock.advance(SECOND * random.u32(0..3));
            let now = clock.now();
            let mut due: Vec<_> =
                sleeps.iter().map(|(key, _)| *key).filter(|key| key.0 <= now).collect();
            due.sort();
            assert_eq!(mem::take(&mut *woken.lock().unwrap()), due);
            sleeps.retain(|(key, _)| key.0 > now);
        }
    }
}

#[test]
fn a_waker_that_panics_keeps_no_other_asleep() {
    let clock = ManualClock::new();
    let _bad = queue_panicking(clock.sleep_until(SECOND));
    let mut good = queue(clock.sleep_until(SECOND));
    assert_panics("a bad waker", || clock.advance(SECOND));
    good.woken();
}

#[test]
fn a_dropped_sleep_leaves_nothing_behind() {
    struct Counted(#[allow(dead_code, reason = "kept for its count")] Arc<()>);
    impl Wake for Counted {
        fn wake(self: Arc<Self>) {
            panic!("{} wakers outlived their sleeps", Arc::strong_count(&self));
        }
    }

    let (manual, wakers) = (ManualClock::new(), Arc::new(()));
    let waker = Waker::from(Arc::new(Counted(Arc::clone(&wakers))));
    assert!(Probe::new(manual.sleep_until(SECOND)).poll_with(&waker).is_pending());
    for deadline in [SECOND * 3600, Duration::MAX] {
        let sleep = MonotonicClock::new().sleep_until(deadline);
        assert!(Probe::new(sleep).poll_with(&waker).is_pending());
    }
    drop(waker);
    assert_eq!(Arc::strong_count(&wakers), 1);
}

#[test]
fn a_manual_clock_does_not_overflow() {
    let clock = ManualClock::new();
    clock.advance(SECOND);
    assert_panics("Duration::MAX", || clock.advance(Duration::MAX));
    assert_eq!(clock.now(), SECOND);
}
