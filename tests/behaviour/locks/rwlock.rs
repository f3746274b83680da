//! Readers and writers together.

use std::sync::Arc;
use std::thread;

use aqs::{Fairness, RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard};

use super::panicking_waker;
use crate::common::{FAIRNESSES, assert_panics, bounded, queue, scaled};

#[test]
fn neighbouring_readers_are_let_in_together() {
    let lock = RwLock::new(());
    let held = lock.try_write().unwrap();
    let mut readers: Vec<_> = (0..scaled(100, 40)).map(|_| queue(lock.read())).collect();
    let (mut writer, mut late) = (queue(lock.write()), queue(lock.read()));
    assert_eq!(lock.queue_len(), readers.len() + 2);
    drop(held);
    // Last first: none of them depends on another being polled.
    let guards: Vec<_> = readers.iter_mut().rev().map(|reader| reader.woken()).collect();
    writer.assert_waits();
    drop(guards);
    let guard = writer.woken();
    late.assert_waits();
    drop(guard);
    drop(late.woken());
}

#[test]
fn a_stream_of_readers_does_not_starve_a_writer() {
    for (fairness, bound) in FAIRNESSES.into_iter().zip([0, Fairness::MAX_OVERTAKES as usize]) {
        let lock = RwLock::with_fairness((), fairness);
        let first = lock.try_read().unwrap();
        let mut writer = queue(lock.write());
        let later: Vec<_> = (0..=bound).map_while(|_| lock.try_read().ok()).collect();
        assert_eq!(later.len(), bound);
        drop((first, later));
        drop(writer.woken());
    }
}

#[test]
fn a_dropped_writer_lets_in_the_readers_behind_it() {
    let lock = RwLock::new(());
    let _held = lock.try_read().unwrap();
    let (writer, mut b, mut c) = (queue(lock.write()), queue(lock.read()), queue(lock.read()));
    drop(writer);
    drop((c.woken(), b.woken()));
}

#[test]
fn the_last_reader_fits_and_a_refusal_takes_nothing() {
    let lock = RwLock::with_max_readers((), 3);
    let held = (lock.try_read().unwrap(), lock.try_upgradable_read().unwrap());
    let last = lock.try_read().unwrap();
    assert!(lock.try_read().is_err());
    let (cancelled, mut waiting) = (queue(lock.read()), queue(lock.read()));
    drop(cancelled);
    waiting.assert_waits();
    drop(last);
    drop((waiting.woken(), held));
    assert!(lock.try_write().is_ok());
}

#[test]
fn a_limit_out_of_range_panics() {
    assert_panics("at least 1 reader", || RwLock::with_max_readers((), 0));
    let most = u32::MAX >> 3;
    assert_panics(&format!("at most {most}"), || RwLock::const_with_max_readers((), most + 1));
    assert!(RwLock::with_max_readers((), most).try_read().is_ok());
}

#[test]
fn racing_releases_wake_the_writer() {
    bounded(|| {
        for fairness in FAIRNESSES.into_iter().cycle().take(scaled(100, 2)) {
            let lock = RwLock::with_fairness((), fairness);
            let readers = [(); 2].map(|()| lock.try_read().unwrap());
            let mut writer = queue(lock.write());
            thread::scope(|scope| drop(readers.map(|reader| scope.spawn(|| drop(reader)))));
            drop(writer.woken());
        }
    });
}

#[test]
fn a_downgrade_lets_in_readers_and_no_writer() {
    for fairness in FAIRNESSES {
        let lock = RwLock::with_fairness(1, fairness);
        let mut held = lock.try_write().unwrap();
        let (mut reader, mut upgradable) = (queue(lock.read()), queue(lock.upgradable_read()));
        let mut writer = queue(lock.write());
        *held = 2;

        let held = RwLockWriteGuard::downgrade_to_upgradable(held);
        assert_eq!(*reader.woken(), 2);
        upgradable.assert_waits();
        let held = RwLockUpgradableReadGuard::downgrade(held);
        drop(upgradable.woken());
        writer.assert_waits();
        drop(held);

        let held = writer.woken().downgrade();
        assert!(lock.try_upgradable_read().is_ok() && lock.try_write().is_err());
        drop(held);
        assert!(lock.try_write().is_ok());
    }
}

#[test]
fn a_waker_that_panics_in_a_downgrade_leaves_the_counts_right() {
    let downgrades: [fn(RwLockWriteGuard<'_, ()>); 3] = [
        |guard| drop(guard.downgrade()),
        |guard| drop(RwLockWriteGuard::try_downgrade_map(guard, |all| Some(all))),
        |guard| drop(RwLockWriteGuard::downgrade_to_upgradable(guard)),
    ];
    for downgrade in downgrades {
        let lock = RwLock::new(());
        let held = lock.try_write().unwrap();
        let [mut a, mut b, mut c] = [(); 3].map(|()| queue(lock.read()));
        assert!(b.poll_with(&panicking_waker()).is_pending());
        assert_panics("the waker panics", || downgrade(held));
        drop((a.woken(), c.woken()));
        assert!(lock.try_write().is_err());
        drop(b.ready());
        assert!(lock.try_write().is_ok());
    }
}

#[test]
fn no_reader_sees_half_a_write() {
    bounded(|| {
        let rounds = scaled(2_000, 6);
        for fairness in FAIRNESSES {
            let lock = RwLock::with_fairness((0, 0), fairness);
            let bump = |mut pair: RwLockWriteGuard<'_, (usize, usize)>| {
                pair.0 += 1;
                thread::yield_now();
                pair.1 += 1;
                let written = *pair;
                assert_eq!(*pair.downgrade(), written);
            };
            thread::scope(|scope| {
                let writer = scope.spawn(|| (0..rounds).for_each(|_| bump(lock.blocking_write())));
                let upgrader = scope.spawn(|| {
                    for _ in 0..rounds {
                        let guard = lock.upgradable_read().block();
                        let seen = *guard;
                        let guard = RwLockUpgradableReadGuard::upgrade(guard).block();
                        assert_eq!(*guard, seen);
                        bump(guard);
                    }
                });
                for _ in 0..rounds {
                    let pair = lock.blocking_read();
                    assert_eq!(pair.0, pair.1);
                }
                // ThreadSanitizer sees a join, but not the end of a scope.
                [writer, upgrader].into_iter().for_each(|thread| thread.join().unwrap());
            });
            assert_eq!(lock.into_inner(), (2 * rounds, 2 * rounds));
        }
    });
}

#[test]
fn it_prints_as_tokio_does() {
    let (ours, theirs) = (RwLock::from("a"), tokio::sync::RwLock::from("a"));
    let reads = (ours.try_read().unwrap(), theirs.try_read().unwrap());
    assert_eq!(format!("{ours:?} {0:?} {0}", reads.0), format!("{theirs:?} {0:?} {0}", reads.1));
    drop(reads);
    let _writes = (ours.try_write().unwrap(), theirs.try_write().unwrap());
    assert_eq!(format!("{ours:#?}"), format!("{theirs:#?}"));
}

#[test]
fn it_can_be_static_or_unsized() {
    static LOCK: RwLock<u8> = RwLock::const_new(7);
    assert_eq!(*LOCK.try_read().unwrap(), 7);

    let mut slice: Arc<RwLock<[u8]>> = Arc::new(RwLock::<[u8; 2]>::default());
    Arc::get_mut(&mut slice).unwrap().get_mut()[0] = 1;
    slice.try_write().unwrap()[1] = 2;
    assert_eq!(*slice.try_read_owned().unwrap(), [1, 2]);
}
