//! The rate limiter's arithmetic, and all that it does without waiting.

use std::thread;
use std::time::Duration;

use aqs::{ManualClock, Rate, RateError, RateLimiter, TryRateError};

use super::{NANOSECOND, SECOND, emptied, slow};
use crate::common::{assert_panics, at_once, bounded, queue, scaled};

const DAY: Duration = Duration::from_secs(86_400);

fn limited(retry_after: Duration) -> Result<(), TryRateError> {
    Err(TryRateError::RateLimited { retry_after })
}

#[test]
fn a_rate_out_of_range_names_its_limit() {
    assert_panics("at least one token", || Rate::per_second(0));
    assert_panics("longer than zero", || Rate::new(1, Duration::ZERO));
    assert_panics("584 years", || Rate::new(1, Duration::MAX));
    assert_panics("a burst needs at least one", || Rate::per_second(1).with_burst(0));
}

#[test]
fn idle_time_earns_no_more_than_the_burst() {
    let (limiter, clock) = slow();
    clock.advance(DAY);
    assert_eq!(limiter.available_tokens(), 5);
    assert_eq!(limiter.try_acquire_many(5), Ok(()));
    assert_eq!(limiter.try_acquire(), limited(SECOND));
}

#[test]
fn a_refusal_takes_nothing_and_tells_the_wait_to_the_nanosecond() {
    for (rate, tokens, wait) in [
        (Rate::new(1, DAY), 1, DAY),
        (Rate::per_second(3), 1, Duration::from_nanos(333_333_334)),
        (Rate::per_second(4_000_000_000), 5, NANOSECOND * 2),
        (Rate::new(1, DAY).with_burst(u32::MAX), u32::MAX, DAY * u32::MAX),
    ] {
        let (limiter, clock) = emptied(rate);
        assert_eq!(limiter.try_acquire_many(tokens), limited(wait));
        clock.advance(wait - NANOSECOND);
        assert_eq!(limiter.try_acquire_many(tokens), limited(NANOSECOND));
        clock.advance(NANOSECOND);
        assert_eq!(limiter.try_acquire_many(tokens), Ok(()));
    }
}

#[test]
fn small_steps_add_up_without_drift() {
    for tokens in [3, 999_999_937, 1_500_000_000, 4_000_000_000, u32::MAX] {
        let (limiter, clock) = emptied(Rate::per_second(tokens));
        let (steps, step, mut taken) = (scaled(10_000, 50) as u128, 700_001, 0);
        for _ in 0..steps {
            clock.advance(NANOSECOND * step);
            let available = limiter.available_tokens();
            limiter.try_acquire_many(available).unwrap();
            taken += u128::from(available);
        }
        assert_eq!(taken, u128::from(tokens) * steps * u128::from(step) / 1_000_000_000);
    }
}

#[test]
fn the_extremes_do_not_overflow() {
    let slowest = Rate::new(1, Duration::from_nanos(u64::MAX)).with_burst(u32::MAX);
    let (limiter, clock) = emptied(slowest);
    let mut waiters = [(); 3].map(|()| queue(limiter.acquire_many(u32::MAX)));
    assert_eq!(limiter.try_acquire(), limited(Duration::MAX));
    limiter.set_rate(Rate::new(u32::MAX, NANOSECOND));
    clock.advance(Duration::MAX);
    assert_eq!(waiters[0].woken(), Ok(()));
    assert!(waiters[1].poll().is_pending());
}

#[test]
fn a_request_above_the_burst_fails_at_once_and_one_for_nothing_passes() {
    let (limiter, _clock) = slow();
    let _waiter = queue(limiter.acquire());
    assert_eq!(limiter.try_acquire_many(6), Err(TryRateError::ExceedsBurst));
    assert_eq!(at_once(limiter.acquire_many(6)), Err(RateError::ExceedsBurst));
    assert_eq!(limiter.try_acquire_many(0), Ok(()));
    assert_eq!(at_once(limiter.acquire_many(0)), Ok(()));
    limiter.close();
    assert_eq!(limiter.try_acquire_many(0), Err(TryRateError::Closed));
}

#[test]
fn a_try_does_not_overtake_and_counts_the_queue_in_its_wait() {
    let (limiter, clock) = slow();
    let waiters = [3, 2].map(|tokens| queue(limiter.acquire_many(tokens)));
    clock.advance(SECOND * 2);
    assert_eq!(limiter.try_acquire(), limited(SECOND * 4));
    assert_eq!((limiter.available_tokens(), limiter.queue_len()), (0, 2));
    drop(waiters);
    assert_eq!(limiter.try_acquire_many(2), Ok(()));
}

#[test]
fn a_new_rate_keeps_what_was_earned_up_to_its_burst() {
    let (limiter, clock) = slow();
    clock.advance(SECOND * 5 / 2);
    limiter.set_rate(Rate::new(1, DAY).with_burst(9));
    assert_eq!(limiter.try_acquire_many(3), limited(DAY / 2));
    limiter.set_rate(Rate::per_second(1));
    assert_eq!((limiter.available_tokens(), limiter.rate()), (1, Rate::per_second(1)));
}

#[test]
fn tries_that_race_each_other_all_succeed() {
    bounded(|| {
        let each = scaled(20_000, 50) as u32;
        let limiter = RateLimiter::with_clock(Rate::per_second(4 * each), ManualClock::new());
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..each).for_each(|_| limiter.try_acquire().unwrap()));
            }
        });
        assert_eq!(limiter.available_tokens(), 0);
    });
}
