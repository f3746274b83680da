//! Which keys a limiter forgets, and its bound on the rest.

use std::sync::LazyLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use aqs::{KeyedRateLimiter, Rate, RateError, TryRateError};

use crate::common::{assert_panics, at_once, bounded, queue, scaled};
use crate::{SECOND, limited, slow};

#[test]
fn a_flood_locks_no_newcomer_out_and_frees_no_spent_key() {
    for max_keys in [2, 100, scaled(10_000, 150)] {
        let (limiter, clock) = slow();
        let limiter = limiter.with_max_keys(max_keys);
        let spent = 0..max_keys / 2;
        spent.clone().for_each(|key| limiter.try_acquire_many(&key, 5).unwrap());
        for second in 0..4 {
            let flood = (1..=scaled(30_000, 200)).map(|n| ((second + 1) << 20) + n);
            flood.for_each(|key| assert_eq!(limiter.try_acquire(&key), Ok(())));
            assert_eq!(limiter.len(), max_keys);
            let owed = limited(SECOND * (5 - second as u32));
            spent.clone().for_each(|key| assert_eq!(limiter.try_acquire_many(&key, 5), owed));
            clock.advance(SECOND);
        }
    }
}

#[test]
fn what_a_key_owes_is_time_and_not_tokens() {
    let limiter = slow().0.with_max_keys(2);
    let limiter = limiter.with_rates(|&key: &u8| (key == 0).then_some(aqs::Rate::per_second(500)));
    limiter.try_acquire_many(&0, 400).unwrap();
    limiter.try_acquire(&1).unwrap();
    limiter.try_acquire(&2).unwrap();
    assert_eq!([0, 1, 2].map(|key| limiter.available_tokens(&key)), [500, 4, 4]);
}

#[test]
fn every_request_for_a_new_key_is_refused_if_no_key_may_be_forgotten() {
    assert_panics("at least one key", || slow::<u8>().0.with_max_keys(0));
    let limiter = slow().0.with_max_keys(3);
    let _reservation = limiter.try_reserve(&10, 1).unwrap();
    limiter.pause_for(&11, SECOND).unwrap();
    limiter.try_acquire_many(&12, 5).unwrap();
    let _waiter = queue(limiter.acquire(&12));
    assert_eq!(limiter.try_reserve(&1, 1).unwrap_err(), TryRateError::TooManyKeys);
    assert_eq!(at_once(limiter.acquire(&1)), Err(RateError::TooManyKeys));
    assert_eq!(limiter.try_acquire(&1).unwrap_err().retry_after(), None);
    assert_eq!(limiter.try_acquire(&10), Ok(()));
}

#[test]
fn a_new_key_is_never_refused_while_all_are_idle() {
    for max_keys in [1, 2, 63, scaled(5000, 70)] {
        let (limiter, clock) = slow();
        let limiter = limiter.with_max_keys(max_keys);
        limiter.set_rate(aqs::Rate::per_second(1000));
        for round in 0..20 {
            (1..=max_keys).for_each(|key| _ = limiter.try_acquire(&(round, key)));
            // Too soon for a sweep.
            clock.advance(SECOND / 1000);
            assert_eq!(limiter.try_acquire(&(round, 0)), Ok(()));
            assert_eq!(limiter.len(), max_keys);
        }
    }
}

#[test]
fn searches_go_on_where_they_left_off_until_they_find_the_one_key_that_may_go() {
    let keys = scaled(10_000, 100);
    let limiter = slow().0.with_max_keys(keys);
    (1..keys).for_each(|key| limiter.pause_for(&key, SECOND).unwrap());
    limiter.try_acquire(&0).unwrap();
    assert!((keys..2 * keys).any(|key| limiter.pause_for(&key, SECOND).is_ok()));
    assert_eq!(limiter.try_acquire(&0), Err(TryRateError::TooManyKeys));
}

#[test]
fn a_key_with_a_waiter_or_a_reservation_is_kept_however_long() {
    let (limiter, clock) = slow();
    let limiter = limiter.with_max_keys(2);
    let _reservation = limiter.try_reserve(&0, 1).unwrap();
    limiter.try_acquire_many(&1, 5).unwrap();
    let mut waiter = queue(limiter.acquire(&1));
    clock.advance(SECOND * 1000);
    assert_eq!(limiter.try_acquire(&2), Err(TryRateError::TooManyKeys));
    assert_eq!(waiter.woken(), Ok(()));
}

#[test]
fn idle_keys_go_as_others_come() {
    let (limiter, clock) = slow();
    for key in 0..scaled(50_000, 300) {
        limiter.try_acquire(&key).unwrap();
        clock.advance(SECOND / 100);
        // A hundred are not idle. Each shard may keep a second's worth more, and its last few.
        assert!(limiter.len() < 500);
    }
}

#[test]
fn a_few_steady_clients_make_it_forget_a_flood_within_minutes() {
    // How many clients, the seconds between their requests, and the minutes that it may take.
    for (clients, seconds, minutes) in [(5, 1, 2), (1, 1, 2), (1, 10, 2), (1, 60, 5)] {
        let (limiter, clock) = slow();
        let flood = clients..scaled(20_000, 200);
        for key in flood {
            match key % 3 {
                0 => limiter.pause_for(&key, SECOND * 30).unwrap(),
                _ => limiter.try_acquire(&key).unwrap(),
            }
        }
        for _ in 0..minutes * 60 / seconds {
            clock.advance(SECOND * seconds);
            (0..clients).for_each(|key| limiter.try_acquire(&key).unwrap());
        }
        assert_eq!(limiter.len(), clients, "with a request every {seconds} s");
    }
}

#[test]
fn requests_that_take_nothing_make_it_forget_too() {
    let (limiter, clock) = slow();
    (1..scaled(2000, 200)).for_each(|key| limiter.try_acquire(&key).unwrap());
    limiter.pause_for(&0, SECOND * 1000).unwrap();
    for _ in 0..65 {
        clock.advance(SECOND);
        assert!(limiter.try_acquire(&0).is_err());
    }
    assert_eq!(limiter.len(), 1);
}

#[test]
fn the_first_request_after_a_long_silence_sweeps_only_a_part() {
    let ((limiter, clock), keys) = (slow(), scaled(20_000, 1000));
    (0..keys).for_each(|key| limiter.try_acquire(&key).unwrap());
    clock.advance(SECOND * 3600);
    limiter.try_acquire(&0).unwrap();
    assert!((keys * 6 / 10..keys * 9 / 10).contains(&limiter.len()));
}

#[test]
fn threads_fill_the_map_exactly_to_its_bound() {
    bounded(|| {
        let (max_keys, (limiter, clock)) = (scaled(1000, 10), slow());
        let limiter = &limiter.with_max_keys(max_keys);
        for round in 0..5 {
            // Every thread asks for the same keys, each of which has tokens for all.
            let flood = move || {
                let admitted = |key: &usize| {
                    assert!(limiter.len() <= max_keys);
                    limiter.try_acquire(&(round, *key)).is_ok()
                };
                (0..3 * max_keys).filter(admitted).collect::<Vec<_>>()
            };
            let mut admitted = thread::scope(|scope| {
                [(); 4].map(|()| scope.spawn(flood)).map(|thread| thread.join().unwrap()).concat()
            });
            admitted.sort_unstable();
            admitted.dedup();
            assert_eq!((admitted.len(), limiter.len()), (3 * max_keys, max_keys));
            clock.advance(SECOND * 5);
        }
    });
}

#[test]
fn two_requests_that_bring_the_same_new_key_forget_one_old_key() {
    static LIMITER: LazyLock<KeyedRateLimiter<Key>> =
        LazyLock::new(|| KeyedRateLimiter::new(Rate::per_hour(5)).with_max_keys(8));
    static IS_FULL: AtomicBool = AtomicBool::new(false);
    const NEW: Key = Key(8);

    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Key(u32);

    // The second request comes just as the first has made room.
    impl Drop for Key {
        fn drop(&mut self) {
            if self.0 < 8 && IS_FULL.swap(false, SeqCst) {
                LIMITER.try_acquire(&NEW).unwrap();
            }
        }
    }

    (0..8).for_each(|key| LIMITER.try_acquire(&Key(key)).unwrap());
    IS_FULL.store(true, SeqCst);
    LIMITER.try_acquire(&NEW).unwrap();
    assert_eq!(LIMITER.available_tokens(&NEW), 3);
    assert_eq!(LIMITER.len(), 8);
}

#[test]
fn threads_that_reserve_and_take_get_each_token_of_a_key_once() {
    bounded(|| {
        let (keys, limiter) = (scaled(2000, 10), slow().0);
        let work = || {
            let take = |key| {
                drop(limiter.try_reserve(&key, 1));
                limiter.try_reserve(&key, 1).map(|token| token.commit()).is_ok()
            };
            (0..keys).map(|key| usize::from(take(key))).sum::<usize>()
        };
        let taken: usize = thread::scope(|scope| {
            [(); 4].map(|()| scope.spawn(work)).map(|thread| thread.join().unwrap()).iter().sum()
        });
        let left = |key| (0..9).filter(|_| limiter.try_acquire(&key).is_ok()).count();
        assert_eq!(taken + (0..keys).map(left).sum::<usize>(), 5 * keys);
    });
}
