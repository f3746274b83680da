//! The crate's own timer.

use std::cell::RefCell;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use aqs::{Clock, ManualClock, MonotonicClock, RateLimiterAcquire, SemaphoreAcquire, Timeout};
use futures::executor::block_on;
use futures::stream::{FuturesUnordered, StreamExt};
use static_assertions::assert_impl_all;

use crate::common::{PATIENCE, Probe, assert_panics, bounded, queue, scaled};
use crate::hook::{Event, hook_once};
use crate::{HOUR, TICK, assert_the_timer_works, doomed};

type Sleep = <MonotonicClock as Clock>::Sleep;

assert_impl_all!(Sleep: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe);
assert_impl_all!(<ManualClock as Clock>::Sleep: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe);
assert_impl_all!(Timeout<Box<u8>>: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe);
assert_impl_all!(Timeout<SemaphoreAcquire<'static>>: Send, Sync);
assert_impl_all!(RateLimiterAcquire<'static>: Send, Sync);

fn sleep(duration: Duration) -> Sleep {
    MonotonicClock::new().sleep_until(MonotonicClock::new().now() + duration)
}

#[test]
fn alarms_of_many_threads_ring_among_cancelled_ones_and_never_early() {
    let ring = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let _distant = queue(doomed(HOUR));
        let waits = (0..scaled(50, 3)).map(|_| {
            let limits = [(); 2].map(|()| Duration::from_micros(random.u64(1..20_000)));
            async move {
                let start = Instant::now();
                assert!(Probe::new(doomed(limits[0])).poll().is_pending());
                assert!(doomed(limits[1]).await.is_err());
                assert!(start.elapsed() >= limits[1]);
            }
        });
        block_on(waits.collect::<FuturesUnordered<_>>().count());
    };
    bounded(move || {
        // More threads than the timer has shards.
        thread::scope(|scope| {
            (0..scaled(80, 3) as u64).for_each(|seed| drop(scope.spawn(move || ring(seed))));
        });
    });
}

#[test]
fn a_flood_of_long_timeouts_ends_and_none_early() {
    const LIMIT: Duration = Duration::from_millis(600);
    bounded(|| {
        let waits = (0..scaled(20_000, 3)).map(|_| async {
            let start = Instant::now();
            assert!(doomed(LIMIT).await.is_err());
            assert!(start.elapsed() >= LIMIT);
        });
        block_on(waits.collect::<FuturesUnordered<_>>().count());
    });
}

#[test]
fn an_alarm_outlives_the_thread_that_set_it() {
    bounded(|| {
        let set = thread::spawn(|| [4 * TICK, HOUR].map(|limit| queue(doomed(limit))));
        let [near, distant] = set.join().unwrap();
        drop(distant);
        assert!(block_on(near.future).is_err());
    });
}

#[test]
fn a_thread_locals_destructor_may_wait_and_cancel() {
    struct Last(#[allow(dead_code, reason = "kept for its drop")] Probe<Sleep>, mpsc::Sender<()>);

    impl Drop for Last {
        fn drop(&mut self) {
            assert_the_timer_works();
            // No executor, since it would need thread-locals of its own.
            let mut sleeper = Probe::new(sleep(TICK));
            while sleeper.poll().is_pending() {
                thread::sleep(TICK);
            }
            self.1.send(()).unwrap();
        }
    }

    thread_local!(static LAST: RefCell<Option<Last>> = const { RefCell::new(None) });

    let (done, ended) = mpsc::channel();
    thread::spawn(|| {
        // Made before those of the crate and of tokio, and so destroyed after them.
        LAST.with_borrow_mut(|last| {
            // Once any clock has been paused, tokio's looks at a thread-local.
            #[cfg(not(miri))]
            drop(crate::runtime::paused());
            assert_the_timer_works();
            *last = Some(Last(queue(sleep(HOUR)), done));
        });
    });
    ended.recv_timeout(PATIENCE).unwrap();
}

#[test]
fn a_waker_may_use_the_timer_whenever_it_is_run() {
    for event in [Event::Clone, Event::Wake, Event::Drop] {
        for polls_before in 0..2 {
            bounded(move || {
                let (ran, has_run) = mpsc::channel();
                let neighbour = queue(sleep(HOUR));
                let waker = hook_once(event, move || {
                    drop((neighbour, queue(sleep(HOUR))));
                    ran.send(()).unwrap();
                });
                // A stall can make a short sleep end before it has the waker, so try again.
                let limit = if event == Event::Wake { 4 * TICK } else { HOUR };
                let mut sleeper = loop {
                    let mut sleeper = Probe::new(sleep(limit));
                    (0..polls_before).for_each(|_| _ = sleeper.poll());
                    if sleeper.poll_with(&waker).is_pending() {
                        break sleeper;
                    }
                };
                if event == Event::Drop {
                    // Let go of either by a change of waker, or by cancelling.
                    match polls_before {
                        0 => assert!(sleeper.poll().is_pending()),
                        _ => drop(sleeper),
                    }
                }
                has_run.recv_timeout(PATIENCE).unwrap();
            });
        }
    }
}

#[test]
fn a_waker_that_panics_on_the_timer_thread_stops_no_other_alarm() {
    bounded(|| {
        let (ran, has_run) = mpsc::channel();
        let waker = hook_once(Event::Wake, move || {
            ran.send(()).unwrap();
            panic!("a bad waker");
        });
        let mut wait = Probe::new(doomed(TICK));
        assert!(wait.poll_with(&waker).is_pending());
        has_run.recv().unwrap();
        assert_the_timer_works();
        assert!(wait.ready().is_err());
    });
}

#[test]
fn a_waker_that_panics_in_a_poll_leaves_its_sleep_working() {
    bounded(|| {
        let bad = |event| hook_once(event, || panic!("a bad waker"));
        let mut sleeper = Probe::new(sleep(HOUR));
        assert_panics("a bad waker", || sleeper.poll_with(&bad(Event::Clone)));
        let dropped = bad(Event::Drop);
        assert!(sleeper.poll_with(&dropped).is_pending());
        assert_panics("a bad waker", || sleeper.poll_with(&bad(Event::Clone)));
        assert_panics("a bad waker", || sleeper.poll());
        sleeper.assert_waits();

        let dropped = bad(Event::Drop);
        assert!(sleeper.poll_with(&dropped).is_pending());
        assert_panics("a bad waker", || drop(sleeper));
        assert_the_timer_works();
    });
}
