//! The keyed limiter's rates, waits and reservations.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use aqs::{KeyedRateLimiter, ManualClock, Rate, RateError};
use futures::future::FusedFuture;

use crate::common::{Probe, assert_panics, at_once, queue};
use crate::{SECOND, limited, slow};

#[test]
fn a_key_is_served_in_order_and_holds_up_no_other() {
    let (limiter, clock) = slow::<String>();
    limiter.try_acquire_many("a", 5).unwrap();
    let [mut large, mut small] = [3, 1].map(|tokens| queue(limiter.acquire_many("a", tokens)));
    assert_eq!(at_once(limiter.acquire_many("b", 5)), Ok(()));
    clock.advance(SECOND * 2);
    small.assert_waits();
    assert_eq!(limiter.try_acquire("a"), limited(SECOND * 3));
    assert_eq!(limiter.wait_time("a", 1), Ok(SECOND * 3));
    clock.advance(SECOND * 2);
    assert_eq!([large.woken(), small.woken()], [Ok(()); 2]);
    assert_eq!(limiter.try_acquire("a"), limited(SECOND));
    assert!(small.future.is_terminated());
    assert_panics("after it had finished", || small.poll());
}

#[test]
fn a_wait_that_ends_at_any_point_costs_nothing_and_pins_no_key() {
    for gives_up in [false, true] {
        for waits_ahead in [None, Some(0), Some(1)] {
            let (limiter, clock) = slow();
            let limiter = limiter.with_max_keys(1);
            limiter.try_acquire_many(&0, 5).unwrap();
            let ahead = waits_ahead.filter(|&n| n > 0).map(|_| queue(limiter.acquire(&0)));
            let start = if waits_ahead.is_some() { queue } else { Probe::new };
            let mut wait = Some(start(limiter.acquire(&0)));
            match gives_up {
                true => assert_eq!(wait.as_mut().unwrap().give_up(), Err(())),
                false => wait = None,
            }
            drop(ahead);
            assert_eq!(limiter.wait_time(&0, 5), Ok(SECOND * 5));
            clock.advance(SECOND * 5);
            assert_eq!(limiter.try_acquire(&1), Ok(()));
            drop(wait);
        }
    }
}

#[test]
fn a_request_that_spends_nothing_leaves_no_key() {
    let (limiter, _clock) = slow();
    assert_eq!(limiter.wait_time(&0, 5), Ok(Duration::ZERO));
    assert_eq!(limiter.try_acquire_many(&1, 0), Ok(()));
    assert_eq!(at_once(limiter.acquire_many(&2, 6)), Err(RateError::ExceedsBurst));
    assert!(limiter.try_reserve(&3, 6).is_err());
    drop(limiter.try_reserve(&4, 5).unwrap());
    assert!(limiter.is_empty());
}

#[test]
fn tokens_that_come_back_go_to_the_first_waiter_of_their_key() {
    let (limiter, _clock) = slow();
    let [dropped, kept] = [3, 2].map(|tokens| limiter.try_reserve(&0, tokens).unwrap());
    let mut waiter = queue(limiter.acquire_many(&0, 3));
    kept.commit();
    waiter.assert_waits();
    drop(dropped);
    assert_eq!(waiter.woken(), Ok(()));
    assert_eq!(limiter.try_acquire(&0), limited(SECOND));
}

#[test]
fn a_new_rate_reaches_every_key_that_has_none_of_its_own() {
    let (limiter, clock) = slow();
    let limiter = limiter.with_rates(|key: &String| (key == "own").then_some(Rate::per_second(1)));
    for (key, tokens) in [("idle", 1), ("spent", 4), ("awaited", 5), ("own", 1)] {
        limiter.try_acquire_many(key, tokens).unwrap();
    }
    let mut waiter = queue(limiter.acquire_many("awaited", 3));
    clock.advance(SECOND);
    limiter.set_rate(Rate::per_second(10));
    assert!(waiter.is_woken() && waiter.poll().is_pending());
    let wait_for_ten = |key| limiter.wait_time(key, 10).map(|wait| wait.as_millis());
    assert_eq!(["new", "idle", "spent", "awaited"].map(wait_for_ten), [0, 0, 800, 1200].map(Ok));
    assert_eq!(wait_for_ten("own"), Err(RateError::ExceedsBurst));
    clock.advance(SECOND / 5);
    assert_eq!(waiter.woken(), Ok(()));
}

#[test]
fn a_keys_new_rate_applies_from_its_next_request_and_to_its_waiters() {
    let (limiter, clock) = slow();
    let per_second = Arc::new(AtomicU32::new(2));
    let plan = Arc::clone(&per_second);
    let limiter = limiter.with_rates(move |_| Rate::per_second(plan.load(SeqCst)).with_burst(8));
    limiter.try_acquire_many(&0, 8).unwrap();
    let mut waiter = queue(limiter.acquire_many(&0, 6));
    clock.advance(SECOND);
    per_second.store(4, SeqCst);
    assert_eq!(limiter.try_acquire_many(&0, 2), limited(SECOND * 3 / 2));
    assert!(waiter.is_woken() && waiter.poll().is_pending());
    clock.advance(SECOND);
    assert_eq!(waiter.woken(), Ok(()));
}

#[test]
fn the_extremes_do_not_overflow() {
    let longest = Duration::from_nanos(u64::MAX);
    for start in [Duration::ZERO, longest, Duration::MAX - longest] {
        for (tokens, wait) in [(1, longest), (u32::MAX, Duration::from_nanos((1 << 32) + 1))] {
            let (rate, clock) =
                (Rate::new(tokens, longest).with_burst(u32::MAX), ManualClock::new());
            clock.advance(start);
            let limiter = KeyedRateLimiter::with_clock(rate, clock.clone());
            limiter.try_acquire_many(&0, u32::MAX).unwrap();
            assert_eq!(limiter.try_acquire(&0), limited(wait));
            clock.advance(wait);
            assert_eq!(limiter.try_acquire(&0), Ok(()));
        }
    }
}
