//! Reserving an estimate, and settling for the true cost.

use std::collections::VecDeque;
use std::task::Poll;
use std::time::Duration;

use aqs::{Clock, ManualClock, Rate, RateError, RateLimiter};

use super::{SECOND, limited, slow};
use crate::common::{Probe, at_once, queue};

#[test]
fn a_wait_for_a_reservation_queues_like_any_other_and_can_give_its_tokens_back() {
    let (limiter, clock) = slow();
    let mut first = queue(limiter.reserve(3));
    let mut second = queue(limiter.acquire_many(3));
    clock.advance(SECOND * 3);
    let reservation = first.woken().unwrap();
    assert!(second.poll().is_pending());
    drop(reservation);
    assert_eq!(second.woken(), Ok(()));

    assert!(queue(limiter.reserve(1)).give_up().is_err());
    assert_eq!(at_once(limiter.reserve(6)).unwrap_err(), RateError::ExceedsBurst);
    let mut closed = queue(limiter.reserve(1));
    limiter.close();
    assert_eq!(closed.woken().unwrap_err(), RateError::Closed);
}

#[test]
fn what_was_not_used_goes_to_the_first_waiter() {
    let (limiter, _) = slow();
    limiter.reset();
    let reservation = at_once(limiter.reserve(5)).unwrap();
    let mut waiter = queue(limiter.acquire_many(4));
    reservation.settle(1);
    assert_eq!(waiter.woken(), Ok(()));
    assert_eq!(limiter.try_acquire(), limited(SECOND));
}

#[test]
fn what_would_have_spilled_does_not_come_back() {
    for (idle, refund) in [(0, 4), (5, 4), (7, 2), (60, 0)] {
        let (limiter, clock) = slow();
        limiter.reset();
        let reservation = limiter.try_reserve(5).unwrap();
        clock.advance(SECOND * idle);
        limiter.try_acquire_many(limiter.available_tokens()).unwrap();
        reservation.settle(1);
        assert_eq!(limiter.available_tokens(), refund, "after {idle} s");
    }
}

#[test]
fn an_excess_is_a_debt_that_outlasts_a_pause_and_a_new_rate() {
    let (limiter, clock) = slow();
    limiter.reset();
    let reservation = limiter.try_reserve(1).unwrap();
    let mut bounded = queue(limiter.acquire_within(5, SECOND * 2));
    reservation.settle(25);
    assert_eq!(bounded.woken(), limited(SECOND * 25));
    assert_eq!((limiter.available_tokens(), limiter.try_acquire_many(0)), (0, Ok(())));

    limiter.pause_for(SECOND * 10);
    limiter.set_rate(Rate::per_minute(180));
    assert_eq!(limiter.try_acquire(), limited(SECOND * 17));
    clock.advance(SECOND * 17);
    assert_eq!(limiter.try_acquire(), Ok(()));
}

#[test]
fn the_largest_debts_do_not_overflow() {
    let slowest = Rate::new(1, Duration::from_nanos(u64::MAX)).with_burst(u32::MAX);
    let fastest = Rate::new(u32::MAX, Duration::from_nanos(1));
    for (before, after) in [(slowest, fastest), (fastest, slowest)] {
        let limiter = RateLimiter::with_clock(before, ManualClock::new());
        (0..100).for_each(|_| limiter.try_reserve(0).unwrap().settle(u32::MAX));
        limiter.set_rate(after);
        assert!(limiter.try_acquire().is_err());
    }
}

/// The share of its quota that a client uses in half an hour, if it always has another call to make.
fn share_used(estimate: u32, cost: u32, call_takes: Duration) -> f64 {
    let clock = ManualClock::new();
    let budget = RateLimiter::with_clock(Rate::per_minute(60_000), clock.clone());
    let mut calls = VecDeque::new();
    let mut next = Probe::new(budget.reserve(estimate));
    let mut used = 0;
    while clock.now() < SECOND * 1800 {
        // A client has only so many connections.
        while calls.len() < 100 {
            let Poll::Ready(reservation) = next.poll() else { break };
            calls.push_back((clock.now() + call_takes, reservation.unwrap()));
            next = Probe::new(budget.reserve(estimate));
        }
        clock.advance(SECOND / 10);
        while calls.front().is_some_and(|(end, _)| *end <= clock.now()) {
            calls.pop_front().unwrap().1.settle(cost);
            used += cost;
        }
    }
    f64::from(used) / (30.0 * 60_000.0)
}

#[test]
#[cfg_attr(miri, ignore = "too long")]
fn estimates_that_are_four_times_off_still_use_the_quota() {
    for estimate in [250, 1000, 4000] {
        for seconds in [1, 5, 20, 45] {
            let share = share_used(estimate, 1000, SECOND * seconds);
            assert!(
                (0.9..=1.05).contains(&share),
                "{share} for {estimate} in calls of {seconds} s"
            );
        }
    }
}

#[test]
fn no_mix_of_refunds_overfills_or_breaks_the_bucket() {
    for mut rng in (0..200).map(fastrand::Rng::with_seed) {
        let clock = ManualClock::new();
        let limiter = RateLimiter::with_clock(Rate::per_second(100), clock.clone());
        let mut open = Vec::new();
        for _ in 0..50 {
            clock.advance(SECOND * rng.u32(..3) / 2);
            open.extend(limiter.try_reserve(rng.u32(1..=100)));
            while !open.is_empty() && rng.bool() {
                let reservation = open.swap_remove(rng.usize(..open.len()));
                if rng.bool() {
                    reservation.settle(rng.u32(..50));
                }
            }
        }
        drop(open);
        clock.advance(SECOND * 60);
        assert_eq!(limiter.available_tokens(), 100);
    }
}
