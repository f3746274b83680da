//! `SingleFlight`.

use std::future::{Ready, poll_fn, ready};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::task::Poll;
use std::time::Duration;

use aqs::SingleFlight;
use futures::channel::oneshot;
use futures::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use crate::SECOND;
use crate::common::{Probe, assert_panics, at_once, bounded, queue};

fn never_started<V>() -> Ready<V> {
    panic!("a second flight was started")
}

#[test]
fn all_who_ask_meanwhile_get_one_result_and_the_next_gets_a_new_one() {
    let flights = SingleFlight::<String, Result<u8, oneshot::Canceled>>::new();
    let (fail, fetch) = oneshot::channel();
    let mut first = queue(flights.run("ada", || fetch));
    let mut second = queue(flights.run("ada", never_started));
    assert_eq!(at_once(flights.run("grace", || ready(Ok(1)))), Ok(1));
    assert_eq!(flights.len(), 1);

    drop(fail);
    assert_eq!(second.woken(), Err(oneshot::Canceled));
    assert_eq!(at_once(flights.run("ada", || ready(Ok(2)))), Ok(2));
    assert_eq!(first.woken(), Err(oneshot::Canceled));
    assert!(flights.is_empty());
}

#[test]
fn the_work_goes_on_while_any_caller_is_left_and_is_dropped_with_the_last() {
    let flights = SingleFlight::new();
    let (answer, fetch) = oneshot::channel::<u8>();
    let first = queue(flights.run(&7, || fetch));
    let mut second = queue(flights.run(&7, never_started));
    drop(first);
    assert!(!answer.is_canceled());
    assert_eq!(second.give_up(), Err(()));
    assert!(answer.is_canceled() && flights.is_empty());
}

#[test]
fn a_caller_that_leaves_late_does_not_end_the_next_flight() {
    let flights = SingleFlight::new();
    let (answer, fetch) = oneshot::channel();
    let late = queue(flights.run(&7, || fetch));
    answer.send(1).unwrap();
    assert_eq!(at_once(flights.run(&7, never_started)), Ok(1));
    let (_answer, fetch) = oneshot::channel();
    let _next = queue(flights.run(&7, || fetch));
    drop(late);
    queue(flights.run(&7, never_started));
}

#[test]
fn callers_that_are_not_polled_hold_up_nobody_at_any_step() {
    let flights = SingleFlight::new();
    let (steps, awaited): (Vec<_>, Vec<_>) = (0..3).map(|_| oneshot::channel::<()>()).unzip();
    let work = async {
        for step in awaited {
            step.await.unwrap();
        }
    };
    let _starter = queue(flights.run(&7, || work));
    let mut callers: Vec<_> = (0..100).map(|_| queue(flights.run(&7, never_started))).collect();
    for (n, step) in steps.into_iter().enumerate() {
        step.send(()).unwrap();
        let attentive = &mut callers[50];
        assert!(attentive.is_woken());
        assert_eq!(attentive.poll().is_ready(), n == 2);
    }
}

#[test]
fn work_that_wakes_itself_yields_and_is_passed_to_the_others() {
    let flights = SingleFlight::new();
    let mut polls = 0;
    let work = poll_fn(move |cx| {
        polls += 1;
        cx.waker().wake_by_ref();
        if polls < 4 { Poll::Pending } else { Poll::Ready(polls) }
    });
    let mut first = Probe::new(flights.run(&7, || work));
    assert!(first.poll().is_pending() && first.is_woken());
    let mut second = Probe::new(flights.run(&7, never_started));
    assert!(second.poll().is_pending());
    assert_eq!(second.woken(), 4);
    assert_eq!(first.woken(), 4);
}

#[test]
fn a_panic_reaches_every_caller_and_the_key_starts_afresh() {
    let flights = SingleFlight::<u8, u8>::new();
    let (fail, fetch) = oneshot::channel();
    let mut first = queue(flights.run(&7, || async { fetch.await.expect("a bad fetch") }));
    let mut second = queue(flights.run(&7, never_started));
    drop(fail);
    assert_panics("a bad fetch", || second.poll());
    assert!(flights.is_empty());
    assert_panics("the work of a SingleFlight panicked", || first.woken());

    assert_panics("a second flight", || at_once(flights.run(&7, never_started)));
    assert_eq!(at_once(flights.run(&7, || ready(1))), 1);
}

#[test]
fn a_fetch_that_outlasts_each_callers_patience_serves_those_who_come_later() {
    bounded(|| {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_time().start_paused(true).build().unwrap().block_on(async {
            let flights = SingleFlight::new();
            let fetches = Arc::new(AtomicU32::new(0));
            let fetch = || {
                fetches.fetch_add(1, SeqCst);
                sleep(Duration::from_millis(1100))
            };
            let start = Instant::now();
            let call = async |n: u32| {
                sleep(SECOND * n / 100).await;
                timeout(SECOND, flights.run(&7, fetch)).await.is_ok()
            };
            let served = join_all((0..100).map(call)).await.into_iter().filter(|&it| it).count();
            assert_eq!((served, fetches.load(SeqCst)), (90, 1));
            assert_eq!(start.elapsed(), Duration::from_millis(1100));
        });
    });
}
