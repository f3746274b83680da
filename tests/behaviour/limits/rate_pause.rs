//! Pauses, as after an upstream's `Retry-After`.

use std::time::Duration;

use aqs::{Rate, RateError, RateLimiter};

use super::{NANOSECOND, SECOND, emptied, limited, slow};
use crate::common::{at_once, queue};

#[test]
fn a_paused_bucket_keeps_one_token_gives_none_and_earns_none() {
    let (limiter, clock) = slow();
    clock.advance(SECOND * 2);
    limiter.pause_for(SECOND * 10);
    assert_eq!((limiter.available_tokens(), limiter.wait_time(3)), (0, Ok(SECOND * 12)));
    assert_eq!(limiter.try_reserve(1).map(drop), limited(SECOND * 10));
    assert_eq!(at_once(limiter.acquire_many(0)), Ok(()));
    clock.advance(SECOND * 10 - NANOSECOND);
    assert_eq!(limiter.try_acquire(), limited(NANOSECOND));
    clock.advance(NANOSECOND);
    assert_eq!(limiter.available_tokens(), 1);
}

#[test]
fn those_who_wait_through_a_pause_go_on_at_the_rate() {
    let clock = aqs::ManualClock::new();
    let limiter = aqs::RateLimiter::with_clock(Rate::per_minute(600), clock.clone());
    let reservation = limiter.try_reserve(100).unwrap();
    limiter.pause_for(SECOND * 30);
    drop(reservation);
    let waiters: Vec<_> = (0..500).map(|_| queue(limiter.acquire())).collect();
    clock.advance(SECOND * 30);
    for (n, mut waiter) in waiters.into_iter().enumerate() {
        if n > 0 {
            assert!(waiter.poll().is_pending());
            clock.advance(SECOND / 10);
        }
        assert_eq!(waiter.woken(), Ok(()));
    }
}

#[test]
fn a_pause_reaches_those_who_are_asleep_and_they_go_on_at_the_rate() {
    let (limiter, clock) = slow();
    let mut waits = [(); 3].map(|()| queue(limiter.acquire()));
    // The first is woken for its token, and has yet to take it.
    clock.advance(SECOND);
    limiter.pause_for(SECOND * 10);
    assert!(waits[0].poll().is_pending());
    clock.advance(SECOND * 9);
    for wait in &mut waits {
        assert!(wait.poll().is_pending());
        clock.advance(SECOND);
        assert_eq!(wait.woken(), Ok(()));
    }
}

#[test]
fn pauses_overlap_and_none_shortens_another() {
    let (limiter, clock) = slow();
    assert_eq!(limiter.try_acquire(), limited(SECOND));
    for (pause, wait) in [(0, 1), (10, 11), (10, 11), (3, 11), (20, 21)] {
        limiter.pause_for(SECOND * pause);
        assert_eq!(limiter.try_acquire(), limited(SECOND * wait));
    }
    clock.advance(SECOND * 15);
    limiter.pause_for(SECOND * 10);
    assert_eq!(limiter.try_acquire(), limited(SECOND * 11));
}

#[test]
fn neither_a_new_rate_nor_returned_tokens_end_a_pause_but_closing_does() {
    let (limiter, clock) = slow();
    clock.advance(SECOND);
    let reservation = limiter.try_reserve(1).unwrap();
    limiter.pause_for(SECOND * 10);
    drop(reservation);
    limiter.set_rate(Rate::per_second(1000));
    assert_eq!(limiter.try_acquire(), limited(SECOND * 10 + SECOND / 1000));
    let mut wait = queue(limiter.acquire());
    limiter.close();
    assert_eq!(wait.woken(), Err(RateError::Closed));
}

#[test]
fn an_endless_pause_does_not_overflow() {
    let (limiter, clock) = emptied(Rate::new(u32::MAX, NANOSECOND));
    clock.advance(SECOND);
    limiter.pause_for(Duration::MAX);
    assert_eq!(limiter.try_acquire(), limited(Duration::MAX - SECOND));

    let real = RateLimiter::new(Rate::per_second(1));
    real.pause_for(Duration::MAX);
    queue(real.acquire()).assert_waits();
}
