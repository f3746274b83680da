//! What a wait and a permit do, one step at a time.

use std::future::{pending, ready};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use aqs::{AdaptiveBulkhead, BulkheadError, ManualClock};
use futures::FutureExt;
use futures::future::FusedFuture;

use crate::common::{Probe, assert_panics, at_once, queue};
use crate::{MILLISECOND, SECOND, adaptive, counts, fixed};

#[test]
fn every_way_to_end_a_permit_hands_its_place_on() {
    let (bulkhead, _) = fixed(1);
    let permit = at_once(bulkhead.acquire()).unwrap();
    assert_eq!(bulkhead.try_acquire().unwrap_err(), BulkheadError::Full);
    let [mut first, mut second, mut third] = [(); 3].map(|()| queue(bulkhead.acquire()));
    assert_eq!(counts(&bulkhead), (1, 3));

    permit.succeeded();
    assert_eq!(bulkhead.try_acquire().unwrap_err(), BulkheadError::Full, "nobody overtakes");
    second.assert_waits();
    first.woken().unwrap().overloaded();
    drop(second.woken().unwrap());
    drop(third.woken().unwrap());
    assert_eq!(counts(&bulkhead), (0, 0));
}

#[test]
fn a_dropped_wait_frees_its_place_and_passes_on_its_permit() {
    let (bulkhead, _) = fixed(1);
    let permit = bulkhead.try_acquire().unwrap();
    drop(bulkhead.acquire());
    let [granted, waiting, mut last] = [(); 3].map(|()| queue(bulkhead.acquire()));
    drop(waiting);
    drop(permit);
    assert_eq!(counts(&bulkhead), (1, 1));
    drop(granted);
    drop(last.woken().unwrap());
    assert_eq!(counts(&bulkhead), (0, 0));
}

#[test]
fn giving_up_leaves_the_line_unless_a_permit_has_come() {
    let (bulkhead, _) = fixed(1);
    let permit = Probe::new(bulkhead.acquire()).give_up().unwrap().unwrap();
    assert!(Probe::new(bulkhead.acquire()).give_up().is_err());
    let [mut granted, mut waiting] = [(); 2].map(|()| queue(bulkhead.acquire()));
    drop(permit);
    assert!(waiting.give_up().is_err());
    assert!(waiting.future.is_terminated() && !granted.future.is_terminated());
    assert_eq!(counts(&bulkhead), (1, 0));
    drop(granted.give_up().unwrap().unwrap());
    assert_eq!(counts(&bulkhead), (0, 0));
    assert_panics("after it had finished", || granted.poll());
}

#[test]
fn only_the_latest_waker_is_woken() {
    let (bulkhead, _) = fixed(1);
    let permit = bulkhead.try_acquire().unwrap();
    let mut wait = queue(bulkhead.acquire());
    wait.change_waker();
    wait.assert_waits();
    drop(permit);
    assert!(wait.woken().is_ok());
}

#[test]
fn a_wait_ends_with_the_patience_though_nothing_else_happens() {
    let (bulkhead, clock) = fixed(1);
    let _permit = bulkhead.try_acquire().unwrap();
    let mut wait = queue(bulkhead.acquire());
    clock.advance(SECOND - MILLISECOND);
    wait.assert_waits();
    clock.advance(MILLISECOND);
    assert_eq!(wait.woken().unwrap_err(), BulkheadError::Full);
    assert_eq!(counts(&bulkhead), (1, 0));
}

#[test]
fn a_waiter_whose_patience_is_over_gets_no_permit_even_if_it_was_not_polled() {
    let (bulkhead, clock) = fixed(1);
    let permit = bulkhead.try_acquire().unwrap();
    let mut late = queue(bulkhead.acquire());
    clock.advance(SECOND);
    drop(permit);
    assert_eq!(counts(&bulkhead), (0, 0));
    assert_eq!(late.woken().unwrap_err(), BulkheadError::Full);
}

#[test]
fn with_no_room_to_wait_a_request_is_refused_at_once() {
    let bulkhead = fixed(1).0.with_max_waiting(0);
    let _permit = at_once(bulkhead.acquire()).unwrap();
    assert_eq!(at_once(bulkhead.acquire()).unwrap_err(), BulkheadError::Full);
}

#[test]
fn closing_fails_every_wait_and_takes_back_the_permits_that_no_poll_has_returned() {
    let bulkhead = Arc::new(fixed(3).0);
    let [seen, first, second] = [(); 3].map(|()| bulkhead.try_acquire().unwrap());
    let mut granted = queue(Arc::clone(&bulkhead).acquire_owned());
    let [dropped, mut waiting, mut giving_up] = [(); 3].map(|()| queue(bulkhead.acquire()));
    drop((first, second));
    bulkhead.close();
    assert!(bulkhead.is_closed());
    drop(dropped);
    assert_eq!(granted.woken().unwrap_err(), BulkheadError::Closed);
    assert_eq!(waiting.woken().unwrap_err(), BulkheadError::Closed);
    assert_eq!(giving_up.give_up().unwrap().unwrap_err(), BulkheadError::Closed);
    assert_eq!(at_once(bulkhead.acquire()).unwrap_err(), BulkheadError::Closed);
    assert_eq!(bulkhead.try_acquire().unwrap_err(), BulkheadError::Closed);
    assert_eq!(counts(&bulkhead), (1, 0));
    seen.succeeded();
    assert_eq!(counts(&bulkhead), (0, 0));
}

#[test]
fn owned_forms_keep_the_bulkhead_alive_and_no_longer_than_they_need() {
    let bulkhead = Arc::new(fixed(2).0);
    let share = || Arc::clone(&bulkhead);
    let permits =
        (share().try_acquire_owned().unwrap(), share().try_acquire_owned_for("a").unwrap());
    let mut wait = queue(share().acquire_owned_for("b").with_weight(2));
    assert_eq!(Arc::strong_count(&bulkhead), 4);
    permits.0.succeeded();
    permits.1.overloaded();
    let permit = wait.woken().unwrap();
    assert!(Arc::ptr_eq(permit.bulkhead(), &bulkhead));
    drop(permit);
    assert_eq!((Arc::strong_count(&bulkhead), counts(&bulkhead)), (1, (0, 0)));
}

#[test]
fn run_holds_a_permit_for_exactly_as_long_as_the_work() {
    let (bulkhead, _) = fixed(1);
    let (finish, finished) = futures::channel::oneshot::channel();
    let mut first = queue(bulkhead.run(finished));
    let mut second = queue(bulkhead.run_for("b", async { bulkhead.running() }).with_weight(2));
    finish.send(7).unwrap();
    assert_eq!(first.woken(), Ok(Ok(7)));
    assert!(first.future.is_terminated());
    assert_eq!(second.woken(), Ok(1));
    assert_eq!(counts(&bulkhead), (0, 0));
    assert_panics("after it had finished", || second.poll());
}

#[test]
fn run_drops_its_work_when_it_is_refused_or_gives_up() {
    let (bulkhead, _) = fixed(1);
    let witness = Arc::new(());
    let work = || {
        let witness = Arc::clone(&witness);
        pending().map(move |()| drop(witness))
    };
    let [mut running, mut waiting, mut refused] = [(); 3].map(|()| queue(bulkhead.run(work())));
    assert_eq!(waiting.give_up(), Err(()));
    bulkhead.close();
    assert_eq!(refused.woken(), Err(BulkheadError::Closed));
    assert_eq!(running.give_up(), Err(()));
    assert_eq!((Arc::strong_count(&witness), counts(&bulkhead)), (1, (0, 0)));
}

#[test]
fn work_that_has_finished_beats_a_signal() {
    let (bulkhead, _) = fixed(1);
    let (finish, finished) = futures::channel::oneshot::channel();
    let mut run = queue(bulkhead.run(finished));
    finish.send(7).unwrap();
    assert_eq!(run.give_up(), Ok(Ok(Ok(7))));
    assert_eq!(Probe::new(bulkhead.run(ready(8)).until(ready(()))).poll(), Poll::Ready(Ok(8)));
}

#[test]
fn bad_settings_panic_with_their_cause() {
    assert_panics("patience", || AdaptiveBulkhead::new(Duration::ZERO));
    assert_panics("patience", || AdaptiveBulkhead::with_clock(Duration::ZERO, ManualClock::new()));
    let (low, high) = (4, 5);
    assert_panics("is empty", || adaptive().0.with_limits(high..=low));
    assert_panics("at least one", || adaptive().0.with_limits(0..=4));
    assert_panics("first limit", || adaptive().0.with_first_limit(0));

    let bulkhead = Arc::new(adaptive().0);
    assert_panics("weight", || bulkhead.acquire().with_weight(0));
    assert_panics("weight", || Arc::clone(&bulkhead).acquire_owned().with_weight(0));
    assert_panics("weight", || bulkhead.run(ready(())).with_weight(0));
    assert_eq!(counts(&bulkhead), (0, 0));
}

#[test]
fn extreme_settings_work() {
    for patience in [Duration::from_nanos(1), Duration::MAX] {
        let clock = ManualClock::new();
        let bulkhead = AdaptiveBulkhead::with_clock(patience, clock.clone());
        let bulkhead = bulkhead.with_limits(1..=usize::MAX).with_max_waiting(usize::MAX);
        for _ in 0..20 {
            let permits: Vec<_> =
                std::iter::from_fn(|| bulkhead.try_acquire().ok()).take(99).collect();
            let mut heavy = Probe::new(bulkhead.acquire().with_weight(u32::MAX));
            drop(heavy.poll());
            clock.advance(SECOND);
            permits.into_iter().for_each(|permit| permit.succeeded());
        }
        assert_eq!(counts(&bulkhead), (0, 0));
    }
}
