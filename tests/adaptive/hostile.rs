//! Wakers, clocks and tenants that misbehave.

use std::cell::Cell;
use std::future::{Ready, ready};
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Duration;

use aqs::{AdaptiveBulkhead, BulkheadError, Clock};

use crate::common::{Probe, assert_panics, at_once, bounded, queue};
use crate::{MILLISECOND, Manual, SECOND, counts, fixed};

struct Panicking;

impl Wake for Panicking {
    fn wake(self: Arc<Self>) {
        panic!("a bad waker");
    }
}

#[test]
fn a_waker_that_panics_strands_nobody() {
    for position in 0..3 {
        let (bulkhead, _) = fixed(1);
        let _held = bulkhead.try_acquire().unwrap();
        let mut waits = [(); 3].map(|()| queue(bulkhead.acquire()));
        assert!(waits[position].poll_with(&Arc::new(Panicking).into()).is_pending());
        assert_panics("a bad waker", || bulkhead.close());
        assert_eq!(waits.iter().filter(|wait| wait.is_woken()).count(), 2);
        assert_eq!(counts(&bulkhead), (1, 0));
    }
}

#[test]
fn a_wait_that_evicts_a_bad_waker_still_cleans_up() {
    let bulkhead = fixed(1).0.with_max_waiting(1);
    let _held = bulkhead.try_acquire().unwrap();
    let mut evicted = Probe::new(bulkhead.acquire());
    assert!(evicted.poll_with(&Arc::new(Panicking).into()).is_pending());
    assert_panics("a bad waker", || queue(bulkhead.acquire()));
    assert_eq!(evicted.ready().unwrap_err(), BulkheadError::Full);
    assert_eq!(counts(&bulkhead), (1, 0));
}

/// Takes the bulkhead's lock when it is woken, dropped or hashed.
struct Reentrant(Arc<Manual>);

impl Wake for Reentrant {
    fn wake(self: Arc<Self>) {
        self.0.running();
    }
}

impl Drop for Reentrant {
    fn drop(&mut self) {
        self.0.running();
    }
}

impl Hash for Reentrant {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.running().hash(state);
    }
}

#[test]
fn wakers_and_tenants_may_use_the_bulkhead() {
    bounded(|| {
        let bulkhead = Arc::new(fixed(1).0.with_max_waiting(2));
        let reentrant = || Reentrant(Arc::clone(&bulkhead));
        let join = || {
            let mut wait = Probe::new(bulkhead.acquire_for(&reentrant()));
            for _ in 0..2 {
                assert!(wait.poll_with(&Waker::from(Arc::new(reentrant()))).is_pending());
            }
            wait
        };
        let held = bulkhead.try_acquire().unwrap();
        drop(join());
        assert!(join().give_up().is_err());
        let [mut evicted, mut granted, mut closed] = [(); 3].map(|()| join());
        drop(held);
        assert_eq!(evicted.ready().unwrap_err(), BulkheadError::Full);
        let _permit = granted.ready().unwrap();
        bulkhead.close();
        assert_eq!(closed.ready().unwrap_err(), BulkheadError::Closed);
    });
}

/// It shows any time that it is given, panics if it has none, and never really sleeps.
struct Erratic<'a>(&'a Cell<Option<Duration>>);

impl Clock for Erratic<'_> {
    type Sleep = Ready<()>;

    fn now(&self) -> Duration {
        self.0.get().expect("a bad clock")
    }

    fn sleep_until(&self, _: Duration) -> Ready<()> {
        ready(())
    }
}

#[test]
fn a_clock_that_panics_loses_no_permit() {
    let time = Cell::new(Some(SECOND));
    let bulkhead = AdaptiveBulkhead::with_clock(SECOND, Erratic(&time)).with_limits(1..=1);
    let held = bulkhead.try_acquire().unwrap();
    let mut wait = queue(bulkhead.acquire());
    time.set(None);
    assert_panics("a bad clock", || at_once(bulkhead.acquire()));
    assert_panics("a bad clock", || held.succeeded());
    time.set(Some(SECOND));
    drop(wait.ready().unwrap());
    assert_eq!(counts(&bulkhead), (0, 0));
}

#[test]
fn a_sleep_that_ends_early_costs_only_a_poll() {
    let time = Cell::new(Some(Duration::ZERO));
    let bulkhead = AdaptiveBulkhead::with_clock(SECOND, Erratic(&time)).with_limits(1..=1);
    let _held = bulkhead.try_acquire().unwrap();
    let mut wait = queue(bulkhead.acquire());
    assert!(wait.is_woken() && wait.poll().is_pending());
    time.set(Some(SECOND));
    assert_eq!(wait.woken().unwrap_err(), BulkheadError::Full);
}

#[test]
fn the_limit_goes_on_learning_after_the_clock_has_jumped_back() {
    let time = Cell::new(Some(1000 * SECOND));
    let bulkhead = AdaptiveBulkhead::with_clock(SECOND, Erratic(&time));
    let mut permits = std::collections::VecDeque::new();
    let mut step = |hold: Duration, is_overloaded| {
        permits.extend(std::iter::from_fn(|| bulkhead.try_acquire().ok()));
        time.set(time.get().map(|now| now + hold / permits.len() as u32));
        let permit = permits.pop_front().unwrap();
        if is_overloaded { permit.overloaded() } else { permit.succeeded() }
    };
    (0..1000).for_each(|_| step(10 * MILLISECOND, true));
    assert_eq!(bulkhead.limit(), 1);
    time.set(Some(Duration::ZERO));
    (0..1500).for_each(|_| step(10 * MILLISECOND, false));
    assert!(bulkhead.limit() > 16, "the limit is {}", bulkhead.limit());
}
