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
fn a_refusal_is_not_repeated_once_anything_has_changed() {
    let (limiter, clock) = slow();
    assert_eq!(limiter.try_acquire(), limited(SECOND));
    assert_eq!(limiter.try_acquire_many(0), Ok(()));
    assert_eq!([1, 2].map(|n| limiter.try_acquire_many(n)), [SECOND, SECOND * 2].map(limited));
    assert_eq!(limiter.try_acquire(), limited(SECOND));
    let waiter = queue(limiter.acquire());
    assert_eq!(limiter.try_acquire(), limited(SECOND * 2));
    drop(waiter);
    assert_eq!(limiter.try_acquire(), limited(SECOND));
    limiter.set_rate(Rate::per_second(2));
    assert_eq!(limiter.try_acquire(), limited(SECOND / 2));
    clock.advance(SECOND / 4);
    assert_eq!(limiter.try_acquire(), limited(SECOND / 4));
    limiter.close();
    assert_eq!(limiter.try_acquire(), Err(TryRateError::Closed));
}

#[test]
fn a_refusal_for_the_clocks_first_nanosecond_leaves_the_limiter_unlocked() {
    bounded(|| {
        let (limiter, _clock) = emptied(Rate::new(1, NANOSECOND));
        assert_eq!([(); 2].map(|()| limiter.try_acquire()), [limited(NANOSECOND); 2]);
    });
}

#[test]
fn the_wait_time_counts_the_queue_and_takes_nothing() {
    let (limiter, clock) = slow();
    clock.advance(SECOND * 2);
    assert_eq!([2, 2, 3].map(|n| limiter.wait_time(n)), [0, 0, 1].map(|s| Ok(SECOND * s)));
    let _waiter = queue(limiter.acquire_many(4));
    assert_eq!([0, 1].map(|n| limiter.wait_time(n)), [0, 3].map(|s| Ok(SECOND * s)));
    assert_eq!(limiter.wait_time(6), Err(RateError::ExceedsBurst));
    limiter.close();
    assert_eq!(limiter.wait_time(1), Err(RateError::Closed));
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

/// Times and shortfalls are worked out in 64 bits where those are enough.
#[test]
fn answers_are_exact_on_both_sides_of_64_bits() {
    let edge = Duration::from_nanos(u64::MAX);
    for start in [Duration::from_secs(edge.as_secs()), edge].map(|edge| edge - NANOSECOND * 12) {
        let clock = ManualClock::new();
        clock.advance(start);
        let limiter = RateLimiter::with_clock(Rate::new(1, NANOSECOND * 5), clock.clone());
        for _ in 0..5 {
            assert_eq!(limiter.try_acquire(), Ok(()));
            for left in (1..=5).rev() {
                assert_eq!(limiter.try_acquire(), limited(NANOSECOND * left));
                clock.advance(NANOSECOND);
            }
        }
    }

    let (limiter, _clock) = emptied(Rate::new(7, edge));
    for tokens in [1, 2] {
        let wait = (edge.as_nanos() * u128::from(tokens)).div_ceil(7);
        assert_eq!(limiter.wait_time(tokens).map(|wait| wait.as_nanos()), Ok(wait));
    }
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

/// One token a second, and all of a burst of ten.
fn full() -> (RateLimiter<ManualClock>, ManualClock) {
    let clock = ManualClock::new();
    (RateLimiter::with_clock(Rate::per_second(1).with_burst(10), clock.clone()), clock)
}

#[test]
fn a_reservation_is_spent_until_it_is_dropped_and_for_good_once_committed() {
    let (limiter, _clock) = full();
    let [dropped, kept] = [6, 4].map(|tokens| limiter.try_reserve(tokens).unwrap());
    assert_eq!(limiter.try_reserve(1).map(drop), limited(SECOND));
    assert_eq!(limiter.try_reserve(11).map(drop), Err(TryRateError::ExceedsBurst));
    kept.commit();
    drop(dropped);
    assert_eq!(limiter.available_tokens(), 6);
}

#[test]
fn overlapping_reservations_come_back_whole_in_any_order() {
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let (limiter, _clock) = full();
        let mut reserved = [5, 3, 2].map(|tokens| limiter.try_reserve(tokens).ok());
        order.into_iter().for_each(|which| drop(reserved[which].take().unwrap()));
        assert_eq!(limiter.available_tokens(), 10);
    }
}

#[test]
fn only_tokens_that_would_have_overflowed_stay_spent() {
    // Three are reserved and some time passes. Then all that is there is taken.
    for (spent_before, seconds, back) in [(0, 0, 3), (0, 1, 2), (0, 3, 0), (5, 5, 3), (5, 7, 1)] {
        let (limiter, clock) = full();
        limiter.try_acquire_many(spent_before).unwrap();
        let reservation = limiter.try_reserve(3).unwrap();
        clock.advance(SECOND * seconds);
        limiter.try_acquire_many(limiter.available_tokens()).unwrap();
        drop(reservation);
        assert_eq!(limiter.available_tokens(), back);
    }
}

#[test]
fn room_that_another_reservation_filled_is_not_filled_again() {
    let (limiter, clock) = full();
    let [first, second] = [5, 5].map(|tokens| limiter.try_reserve(tokens).unwrap());
    drop(first);
    clock.advance(SECOND * 5);
    limiter.try_acquire_many(10).unwrap();
    drop(second);
    assert_eq!(limiter.available_tokens(), 0);
}

#[test]
fn tokens_reserved_at_another_rate_stay_spent() {
    for (burst, left) in [(10, 10), (11, 7)] {
        let (limiter, _clock) = full();
        let reservation = limiter.try_reserve(3).unwrap();
        limiter.set_rate(Rate::per_second(1).with_burst(burst));
        drop(reservation);
        assert_eq!(limiter.available_tokens(), left);
    }
}

#[test]
fn tokens_that_come_back_go_to_the_first_waiter() {
    let (limiter, _clock) = full();
    let reservation = limiter.try_reserve(10).unwrap();
    let mut waiter = queue(limiter.acquire_many(9));
    drop(reservation);
    assert!(limiter.try_reserve(2).is_err());
    assert_eq!(waiter.woken(), Ok(()));
}

#[test]
fn a_newcomer_takes_only_the_tokens_that_no_waiter_wants() {
    let (limiter, clock) = full();
    limiter.try_acquire_many(10).unwrap();
    let mut waiter = queue(limiter.acquire_many(8));
    clock.advance(Duration::from_secs(3600));
    assert_eq!(limiter.try_acquire(), Ok(()));
    assert_eq!(at_once(limiter.acquire()), Ok(()));
    assert!(limiter.try_acquire().unwrap_err().retry_after() > Some(Duration::ZERO));
    assert_eq!(waiter.woken(), Ok(()));
}

#[test]
fn setting_the_same_rate_changes_nothing() {
    let (limiter, clock) = full();
    let reservation = limiter.try_reserve(5).unwrap();
    limiter.try_acquire_many(5).unwrap();
    let mut waiter = queue(limiter.acquire_many(10));
    clock.advance(limiter.wait_time(1).unwrap() * 5 / 11);
    limiter.set_rate(limiter.rate());
    assert!(!waiter.is_woken());
    drop(reservation);
    assert_eq!(waiter.woken(), Ok(()));
}
