//! Asking about a key, pausing a key, bounding a wait, and closing the limiter.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use aqs::{Rate, RateError, TryRateError};

use crate::common::{Probe, assert_panics, at_once, bounded, queue, scaled};
use crate::hooks::queue_panicking;
use crate::{SECOND, limited, slow};

#[test]
fn asking_for_a_keys_tokens_takes_none_and_adds_no_key() {
    let (limiter, clock) = slow::<String>();
    let limiter =
        limiter.with_max_keys(1).with_rates(|key| (key == "own").then_some(Rate::per_second(9)));
    limiter.try_acquire_many("spent", 4).unwrap();
    assert_eq!(["spent", "new", "own"].map(|key| limiter.available_tokens(key)), [1, 5, 9]);
    let _waiter = queue(limiter.acquire_many("spent", 3));
    clock.advance(SECOND * 3);
    assert_eq!((limiter.available_tokens("spent"), limiter.len()), (1, 1));
}

#[test]
fn a_wait_that_would_be_late_fails_at_once_and_one_that_fails_later_pins_no_key() {
    let (limiter, clock) = slow();
    let limiter = limiter.with_max_keys(1);
    assert_eq!(at_once(limiter.acquire_within(&0, 5, Duration::ZERO)), Ok(()));
    assert_eq!(at_once(limiter.acquire_within(&0, 3, SECOND * 2)), limited(SECOND * 3));
    let [mut served, mut delayed] =
        [1, 2].map(|n| queue(limiter.acquire_within(&0, n, SECOND * 3)));
    assert_eq!(at_once(limiter.acquire_within(&1, 1, SECOND)), Err(TryRateError::TooManyKeys));
    clock.advance(SECOND);
    assert_eq!(served.woken(), Ok(()));
    limiter.pause_for(&0, SECOND).unwrap();
    assert_eq!(delayed.woken(), limited(SECOND * 3));
    clock.advance(SECOND * 6);
    assert_eq!(limiter.try_acquire(&1), Ok(()));
}

#[test]
fn a_pause_reaches_a_key_in_any_state_and_no_other_key() {
    let (limiter, clock) = slow::<String>();
    let limiter = limiter.with_rates(|key| (key == "own").then_some(Rate::per_second(9)));
    for (key, tokens) in [("idle", 1), ("spent", 4), ("awaited", 5)] {
        limiter.try_acquire_many(key, tokens).unwrap();
    }
    let mut waiter = queue(limiter.acquire_many("awaited", 2));
    clock.advance(SECOND);
    let keys = ["new", "own", "idle", "spent", "awaited"];
    keys.iter().for_each(|&key| limiter.pause_for(key, SECOND * 200).unwrap());
    // Long enough for every shard to be swept.
    for _ in 0..200 {
        assert!(keys.iter().all(|&key| limiter.try_acquire(key).is_err()));
        assert!(waiter.poll().is_pending());
        assert_eq!(limiter.try_acquire("other"), Ok(()));
        clock.advance(SECOND);
    }
    assert_eq!(keys.map(|key| limiter.available_tokens(key)), [1, 1, 1, 1, 0]);
    clock.advance(SECOND);
    assert_eq!(waiter.woken(), Ok(()));
}

#[test]
fn a_paused_key_keeps_its_place_and_its_pause_until_the_pause_is_over() {
    let (limiter, clock) = slow();
    let limiter = limiter.with_max_keys(1);
    limiter.pause_for(&0, SECOND * 10).unwrap();
    clock.advance(SECOND * 9);
    limiter.set_rate(Rate::per_second(100));
    assert_eq!(limiter.pause_for(&1, SECOND), Err(RateError::TooManyKeys));
    assert_eq!(limiter.try_acquire(&0), limited(SECOND));
    clock.advance(SECOND);
    assert_eq!(limiter.pause_for(&1, Duration::MAX), Ok(()));
    assert_eq!(limiter.try_acquire(&1), limited(Duration::MAX - SECOND * 10));
}

#[test]
fn closing_fails_every_request_and_forgets_every_key() {
    let (limiter, clock) = slow();
    (0..100).for_each(|key| limiter.try_acquire_many(&key, 5).unwrap());
    let waits = [0, 0, 1].map(|key| queue(limiter.acquire(&key)));
    let mut bounded = queue(limiter.acquire_within(&2, 3, SECOND * 9));
    let reservation = limiter.try_reserve(&100, 1).unwrap();
    clock.advance(SECOND);
    assert!(!limiter.is_closed());
    limiter.close();
    assert!(limiter.is_closed());
    for key in [0, 50, 100, 999] {
        assert_eq!(limiter.try_acquire_many(&key, 0), Err(TryRateError::Closed));
        assert_eq!(limiter.try_reserve(&key, 1).unwrap_err(), TryRateError::Closed);
        assert_eq!(at_once(limiter.acquire(&key)), Err(RateError::Closed));
        assert_eq!(limiter.wait_time(&key, 1), Err(RateError::Closed));
        assert_eq!(limiter.pause_for(&key, SECOND), Err(RateError::Closed));
        assert_eq!(limiter.available_tokens(&key), 0);
    }
    assert!(waits.into_iter().all(|mut wait| wait.woken() == Err(RateError::Closed)));
    assert_eq!(bounded.woken(), Err(TryRateError::Closed));
    reservation.commit();
    assert!(limiter.is_empty());
}

#[test]
fn a_waker_that_panics_at_closing_keeps_it_from_no_other_key() {
    for bad in 0..3 {
        let (limiter, _clock) = slow();
        let mut waiters = [0, 1, 2].map(|key| {
            limiter.try_acquire_many(&key, 5).unwrap();
            (if key == bad { queue_panicking } else { queue })(limiter.acquire(&key))
        });
        assert_panics("a bad waker", || limiter.close());
        assert!((0..3).all(|key| key == bad || waiters[key].is_woken()));
        assert!(waiters.iter_mut().all(|waiter| waiter.ready() == Err(RateError::Closed)));
    }
}

#[test]
fn no_wait_that_races_closing_is_left_asleep() {
    bounded(|| {
        for _ in 0..scaled(100, 2) {
            let (limiter, _clock) = slow();
            (0..50).for_each(|key| limiter.try_acquire_many(&key, 5).unwrap());
            let mut waits: Vec<_> = (0..50).map(|key| Probe::new(limiter.acquire(&key))).collect();
            thread::scope(|scope| {
                scope.spawn(|| limiter.close());
                waits.retain_mut(|wait| wait.poll() != Poll::Ready(Err(RateError::Closed)));
            });
            assert!(waits.iter_mut().all(|wait| wait.woken() == Err(RateError::Closed)));
            assert!(limiter.is_empty());
        }
    });
}

#[test]
fn setting_the_same_rate_costs_a_reservation_nothing() {
    let (limiter, clock) = slow();
    let reservation = limiter.try_reserve(&0, 2).unwrap();
    limiter.try_acquire_many(&0, 3).unwrap();
    clock.advance(SECOND * 2);
    limiter.set_rate(Rate::per_second(1).with_burst(5));
    drop(reservation);
    assert_eq!(limiter.available_tokens(&0), 4);
}

#[test]
fn a_new_rate_does_not_fill_a_paused_key() {
    let (limiter, clock) = slow();
    limiter.set_rate(Rate::per_second(1));
    limiter.pause_for(&0, SECOND).unwrap();
    limiter.set_rate(Rate::per_second(500));
    clock.advance(SECOND);
    assert_eq!(limiter.available_tokens(&0), 1);
}

#[test]
fn a_reset_asks_for_the_rate_again_and_ends_a_pause_a_debt_and_a_wait() {
    static IS_UPGRADED: AtomicBool = AtomicBool::new(false);
    let paid = |_: &u8| IS_UPGRADED.load(Relaxed).then_some(Rate::per_second(50));
    let limiter = slow().0.with_rates(paid);
    limiter.pause_for(&0, SECOND * 1200).unwrap();
    limiter.try_reserve(&1, 1).unwrap().settle(1000);
    limiter.try_acquire_many(&2, 5).unwrap();
    let mut waiter = queue(limiter.acquire_many(&2, 5));
    let reservation = limiter.try_reserve(&3, 5).unwrap();
    limiter.try_acquire_many(&4, 5).unwrap();

    IS_UPGRADED.store(true, Relaxed);
    (0..4).for_each(|key| limiter.reset(&key));
    assert_eq!(waiter.woken(), Ok(()));
    limiter.try_acquire_many(&3, 10).unwrap();
    drop(reservation);
    assert_eq!([0, 1, 2, 3, 4].map(|key| limiter.available_tokens(&key)), [50, 50, 45, 40, 0]);
}

#[test]
fn a_reset_of_an_unknown_key_takes_no_place() {
    let limiter = slow().0.with_max_keys(1);
    limiter.try_acquire(&0).unwrap();
    limiter.reset(&1);
    assert_eq!(limiter.available_tokens(&0), 4);
}

#[test]
fn a_debt_is_its_keys_alone_and_outlasts_every_sweep() {
    let (limiter, clock) = slow();
    at_once(limiter.reserve(&0, 5)).unwrap().settle(505);
    for second in 0..500 {
        assert_eq!(limiter.try_acquire(&0), limited(SECOND * (501 - second)));
        assert_eq!(limiter.try_acquire(&1), Ok(()));
        clock.advance(SECOND);
    }
}

#[test]
fn a_key_is_forgotten_however_a_wait_for_its_reservation_ends() {
    let (limiter, clock) = slow();
    let all = limiter.try_reserve(&0, 5).unwrap();
    let [dropped, mut given_up, mut served] = [1, 5, 2].map(|n| queue(limiter.reserve(&0, n)));
    drop(dropped);
    assert!(given_up.give_up().is_err());
    all.settle(3);
    let reservation = served.woken().unwrap();
    assert_eq!(at_once(limiter.reserve(&0, 6)).unwrap_err(), RateError::ExceedsBurst);
    clock.advance(SECOND * 5);
    reservation.settle(2);
    assert!(limiter.is_empty());
}
