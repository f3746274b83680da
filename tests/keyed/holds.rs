//! The keyed locks and semaphore.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use aqs::{KeyedMutex, KeyedRwLock, KeyedSemaphore, TryAcquireError, Wait};
use futures::future::FusedFuture;

use crate::common::{Probe, assert_panics, at_once, bounded, queue, scaled};

#[test]
fn a_key_is_served_in_order_and_holds_up_no_other() {
    let mutex = KeyedMutex::<String>::new();
    let held = mutex.try_lock("a").unwrap();
    let [mut first, mut second] = [(); 2].map(|()| queue(mutex.lock("a")));
    let _other = at_once(mutex.lock(&String::from("b")));
    drop(held);
    assert!(mutex.try_lock("a").is_err());
    second.assert_waits();
    drop(first.woken());
    drop(second.woken());
    assert_eq!(mutex.len(), 1);
}

#[test]
fn a_large_request_holds_up_smaller_ones_of_its_key() {
    let semaphore = KeyedSemaphore::new(3);
    let one = semaphore.try_acquire(&0).unwrap();
    let [large, mut small] = [3, 1].map(|permits| queue(semaphore.acquire_many(&0, permits)));
    assert_eq!(semaphore.try_acquire(&0).unwrap_err(), TryAcquireError::NoPermits);
    drop((at_once(semaphore.acquire_many(&0, 0)), at_once(semaphore.acquire_many(&1, 3))));
    drop(large);
    drop((small.woken(), one));
    assert!(semaphore.is_empty());
}

#[test]
fn a_count_out_of_range_names_its_limit_and_leaves_no_entry() {
    assert_panics("at least one permit", || KeyedSemaphore::<u8>::new(0));
    assert_panics("MAX_PERMITS", || KeyedSemaphore::<u8>::new(usize::MAX));
    let semaphore = Arc::new(KeyedSemaphore::new(2));
    assert_panics("each key has only 2", || semaphore.acquire_many(&0, 3));
    assert_panics("each key has only 2", || Arc::clone(&semaphore).acquire_many_owned(&0, 3));
    assert_eq!(semaphore.try_acquire_many(&0, 3).unwrap_err(), TryAcquireError::NoPermits);
    assert!(semaphore.is_empty());
}

/// Ends a wait for the one hold of a key at each point of its life.
fn cancel_everywhere<W: Wait<Kept = ()> + FusedFuture>(
    start: impl Fn() -> W,
    len: impl Fn() -> usize,
) {
    let endings: [fn(&mut Option<Probe<W>>); 2] = [
        |wait| *wait = None,
        |wait| {
            let wait = wait.as_mut().unwrap();
            drop(wait.give_up());
            assert!(wait.future.is_terminated());
        },
    ];
    for end in endings {
        for (is_polled, holder_leaves_first) in
            [(false, false), (false, true), (true, false), (true, true)]
        {
            let mut held = Some(at_once(start()));
            let mut wait = Some(if is_polled { queue } else { Probe::new }(start()));
            held.take_if(|_| holder_leaves_first);
            assert_eq!(len(), 1);
            end(&mut wait);
            assert_eq!(len(), usize::from(held.is_some()));
            drop(held);
            assert_eq!(len(), 0);
        }
    }
}

#[test]
fn cancelling_at_any_point_leaves_no_entry() {
    let (mutex, semaphore) = (Arc::new(KeyedMutex::new()), Arc::new(KeyedSemaphore::new(2)));
    cancel_everywhere(|| mutex.lock("a"), || mutex.len());
    cancel_everywhere(|| Arc::clone(&mutex).lock_owned("a"), || mutex.len());
    cancel_everywhere(|| mutex.lock_many(["a", "a"]), || mutex.len());
    cancel_everywhere(|| Arc::clone(&mutex).lock_many_owned(["a"]), || mutex.len());
    let rwlock = Arc::new(KeyedRwLock::new());
    cancel_everywhere(|| rwlock.write("a"), || rwlock.len());
    cancel_everywhere(|| Arc::clone(&rwlock).write_owned("a"), || rwlock.len());
    cancel_everywhere(|| semaphore.acquire_many("a", 2), || semaphore.len());
    cancel_everywhere(|| Arc::clone(&semaphore).acquire_many_owned("a", 2), || semaphore.len());
}

#[test]
fn each_of_many_keys_stays_locked_while_others_come_and_go() {
    let mutex = KeyedMutex::new();
    let keys = 0..scaled(20_000, 200);
    let mut guards: Vec<_> = keys.clone().map(|key| (key, mutex.try_lock(&key).unwrap())).collect();
    guards.retain(|(key, _)| key % 10 == 0);
    assert_eq!(mutex.len(), guards.len());
    assert!(keys.into_iter().all(|key| mutex.try_lock(&key).is_err() == (key % 10 == 0)));
}

#[test]
fn threads_never_exceed_the_permits_of_a_key_whose_entry_comes_and_goes() {
    bounded(|| {
        let (semaphore, inside) = (KeyedSemaphore::new(2), [0; 3].map(AtomicUsize::new));
        let work = || {
            for _ in 0..scaled(5000, 20) {
                let (key, permits) = (fastrand::usize(..3), fastrand::usize(1..=2));
                let wait = semaphore.acquire_many(&key, permits as u32);
                let patience = if fastrand::bool() { Duration::ZERO } else { Duration::MAX };
                if let Ok(_permit) = wait.timeout(patience).block() {
                    assert!(inside[key].fetch_add(permits, SeqCst) + permits <= 2);
                    (fastrand::u8(..) < 4).then(thread::yield_now);
                    inside[key].fetch_sub(permits, SeqCst);
                }
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
        assert!(semaphore.is_empty());
    });
}

#[test]
fn a_task_that_waits_for_keys_can_be_spawned() {
    bounded(|| {
        let limits = (KeyedMutex::new(), KeyedSemaphore::new(1), crate::slow().0);
        let task = async move {
            let (_guard, _permit) = (limits.0.lock("a").await, limits.1.acquire("a").await);
            let _reservation = limits.2.try_reserve("a", 1).unwrap();
            limits.2.acquire("a").timeout(Duration::MAX).await
        };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        assert_eq!(runtime.block_on(runtime.spawn(task)).unwrap(), Ok(()));
    });
}

#[test]
fn readers_share_a_key_and_stay_behind_its_writer() {
    let pages = Arc::new(KeyedRwLock::<String>::new());
    let readers = (at_once(pages.read("a")), Arc::clone(&pages).try_read_owned("a").unwrap());
    let mut writer = queue(pages.write("a"));
    let mut late = queue(Arc::clone(&pages).read_owned("a"));
    assert!(pages.try_read("a").is_err() && Arc::clone(&pages).try_write_owned("a").is_err());
    assert!(pages.try_write("b").is_ok());
    drop(readers);
    late.assert_waits();
    drop(writer.woken());
    drop(late.woken());
    assert!(pages.is_empty());
}

#[test]
fn a_wait_for_many_keys_that_ends_early_holds_none() {
    let accounts = KeyedMutex::new();
    drop(at_once(accounts.lock_many([])));
    let _middle = accounts.try_lock(&2).unwrap();
    let mut given_up = queue(accounts.lock_many([&3, &2, &1]));
    let mut behind = queue(accounts.lock(&1));
    assert!(given_up.give_up().is_err());
    drop(behind.woken());
    drop(queue(accounts.lock_many([&1, &2, &3])));
    assert_eq!(accounts.len(), 1);
}

#[test]
fn transfers_in_any_direction_neither_deadlock_nor_overlap() {
    bounded(|| {
        let accounts = KeyedMutex::new();
        let is_in_use = [0; 4].map(AtomicUsize::new);
        let work = || {
            for _ in 0..scaled(3000, 10) {
                let mut keys = Vec::from_iter((0..3).map(|_| fastrand::usize(..4)));
                let _all = accounts.lock_many(&keys).block();
                keys.sort_unstable();
                keys.dedup();
                assert!(keys.iter().all(|&key| is_in_use[key].swap(1, SeqCst) == 0));
                keys.iter().for_each(|&key| is_in_use[key].store(0, SeqCst));
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
        assert!(accounts.is_empty());
    });
}
