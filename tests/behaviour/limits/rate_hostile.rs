//! Clocks and wakers that misbehave.

use std::future::{Ready, ready};
use std::mem;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use aqs::{Clock, ManualClock, Rate, RateError, RateLimiter};

use super::hooks::{queue_hooked, queue_panicking};
use super::{SECOND, slow};
use crate::common::{Probe, assert_panics, bounded, queue};

/// Reads whatever its closure says, and never sleeps.
struct Scripted<F>(F);

impl<F: Fn() -> Duration> Clock for Scripted<F> {
    type Sleep = Ready<()>;

    fn now(&self) -> Duration {
        self.0()
    }

    fn sleep_until(&self, _: Duration) -> Ready<()> {
        ready(())
    }

    fn is_manual(&self) -> bool {
        true
    }
}

#[test]
fn a_clock_that_goes_back_loses_and_makes_no_token() {
    let seconds = std::cell::Cell::new(10);
    let clock = Scripted(|| SECOND * seconds.get());
    let limiter = RateLimiter::with_clock(Rate::per_second(1).with_burst(9), clock);
    limiter.try_acquire_many(7).unwrap();
    seconds.set(9);
    assert_eq!(limiter.try_acquire(), Ok(()));
    assert_eq!(limiter.try_acquire_many(2).unwrap_err().retry_after(), Some(SECOND * 2));
    seconds.set(11);
    assert_eq!(limiter.available_tokens(), 2);
}

#[test]
fn a_sleep_that_ends_early_costs_a_poll_and_no_token() {
    bounded(|| {
        let time = ManualClock::new();
        let limiter = RateLimiter::with_clock(Rate::per_second(1), Scripted(|| time.now()));
        limiter.try_acquire().unwrap();
        let mut wait = Probe::new(limiter.acquire());
        assert!((0..3).all(|_| wait.poll().is_pending() && wait.is_woken()));
        time.advance(SECOND);
        assert_eq!(wait.ready(), Ok(()));
    });
}

#[test]
fn a_clock_that_panics_strands_nobody() {
    let time = std::cell::Cell::new(Some(Duration::ZERO));
    let clock = Scripted(|| time.get().expect("a bad clock"));
    let limiter = RateLimiter::with_clock(Rate::per_second(1), clock);
    limiter.try_acquire().unwrap();
    let mut first = Probe::new(limiter.acquire());
    assert!(first.poll().is_pending());
    let mut second = queue(limiter.acquire());
    time.set(None);
    assert_panics("a bad clock", || limiter.try_acquire());
    assert_panics("a bad clock", move || first.poll());
    time.set(Some(SECOND));
    assert_eq!(second.woken(), Ok(()));
    time.set(Some(SECOND * 2));
    assert_eq!(limiter.try_acquire(), Ok(()));
}

#[test]
fn a_clock_may_use_its_limiter() {
    type Limiter = RateLimiter<Scripted<fn() -> Duration>>;
    static LIMITER: OnceLock<Limiter> = OnceLock::new();

    bounded(|| {
        let now: fn() -> Duration = || LIMITER.get().map_or(Duration::ZERO, |l| l.rate().period());
        let limiter =
            LIMITER.get_or_init(|| Limiter::with_clock(Rate::per_second(1), Scripted(now)));
        assert_eq!(limiter.acquire().block(), Ok(()));
        // The clock shows the period, so it jumps from 1 s to 3 s: two thirds of a token.
        limiter.set_rate(Rate::new(1, SECOND * 3));
        assert_eq!(limiter.try_acquire().unwrap_err().retry_after(), Some(SECOND));
    });
}

#[test]
fn a_waker_may_use_the_limiter_and_drop_another_wait() {
    bounded(|| {
        let (limiter, clock) = slow();
        let limiter = Arc::new(limiter);
        let (weak, victim) = (Arc::downgrade(&limiter), Arc::new(Mutex::new(None)));
        let doomed = Arc::clone(&victim);
        let mut first = queue_hooked(limiter.acquire(), move || {
            let limiter = Weak::upgrade(&weak).unwrap();
            assert!(limiter.try_acquire().is_err());
            drop(doomed.lock().unwrap().take());
            limiter.set_rate(limiter.rate());
        });
        let owned = Arc::clone(&limiter);
        *victim.lock().unwrap() = Some(queue(async move { owned.acquire().await }));
        let mut last = queue(limiter.acquire());
        clock.advance(SECOND * 2);
        assert_eq!([first.ready(), last.woken()], [Ok(()); 2]);
    });
}

#[test]
fn a_waker_that_panics_on_close_strands_nobody() {
    for bad in 0..3 {
        let (limiter, _clock) = slow();
        let wait = |place| if place == bad { queue_panicking } else { queue }(limiter.acquire());
        let waiters = [0, 1, 2].map(wait);
        assert_panics("a bad waker", || limiter.close());
        for (place, mut wait) in waiters.into_iter().enumerate().rev() {
            assert!(place == bad || wait.is_woken());
            assert_eq!(wait.ready(), Err(RateError::Closed));
        }
    }
}

#[test]
fn a_waker_that_panics_at_the_hand_over_leaves_the_counts_right() {
    let (limiter, clock) = slow();
    let first = queue(limiter.acquire());
    let mut second = queue_panicking(limiter.acquire());
    assert_panics("a bad waker", || drop(first));
    clock.advance(SECOND * 2);
    assert_eq!(second.ready(), Ok(()));
    assert_eq!((limiter.available_tokens(), limiter.queue_len()), (1, 0));
}

#[test]
#[cfg_attr(miri, ignore = "leaks on purpose")]
fn a_leaked_wait_stalls_the_rest_until_the_limiter_is_closed() {
    let (limiter, clock) = slow();
    mem::forget(queue(limiter.acquire()));
    let moved = Box::new(limiter);
    let mut behind = queue(moved.acquire());
    clock.advance(SECOND * 2);
    behind.assert_waits();
    moved.close();
    assert_eq!(behind.woken(), Err(RateError::Closed));
}
