use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use aqs::{
    Fairness, MappedMutexGuard, Mutex, MutexGuard, MutexLock, OwnedMappedMutexGuard,
    OwnedMutexGuard,
};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::common::{FAIRNESSES, Probe, assert_panics, at_once, queue};

#[test]
fn a_dropped_waiter_leaves_the_others_in_order() {
    for (fairness, dropped) in FAIRNESSES.into_iter().flat_map(|f| [(f, 0), (f, 1), (f, 2)]) {
        let mutex = Mutex::with_fairness((), fairness);
        let held = mutex.try_lock().unwrap();
        let mut waiters: Vec<_> = (0..3).map(|_| queue(mutex.lock())).collect();
        waiters.remove(dropped);
        drop(held);
        let guard = waiters[0].woken();
        waiters[1].assert_waits();
        drop(guard);
        drop(waiters[1].woken());
        assert!(mutex.try_lock().is_ok());
    }
}

#[test]
fn a_relock_goes_behind_the_waiter_or_overtakes_it_within_the_bound() {
    for (fairness, bound) in FAIRNESSES.into_iter().zip([0, Fairness::MAX_OVERTAKES]) {
        let mutex = Mutex::with_fairness(0, fairness);
        let held = mutex.try_lock().unwrap();
        let mut waiter = queue(mutex.lock());
        drop(held);
        while let Poll::Ready(mut relocked) = Probe::new(mutex.lock()).poll() {
            *relocked += 1;
            assert!(*relocked <= bound);
        }
        assert_eq!(*waiter.woken(), bound);
    }
}

#[test]
fn an_owned_wait_dropped_after_its_grant_passes_the_lock_on() {
    for fairness in FAIRNESSES {
        let mutex = Arc::new(Mutex::with_fairness((), fairness));
        let held = mutex.clone().try_lock_owned().unwrap();
        let first = queue(mutex.clone().lock_owned().timeout(Duration::MAX));
        let second = queue(mutex.clone().lock_owned());
        assert_eq!(mutex.queue_len(), 2);
        drop((held, first));
        assert!(second.is_woken());
        drop(second);
        assert!(mutex.try_lock().is_ok());
        assert_eq!(Arc::strong_count(&mutex), 1);
    }
}

#[test]
fn a_mapped_guard_holds_the_lock_and_a_failed_map_gives_the_guard_back() {
    let mutex = Mutex::new((1, vec![2, 3]));
    let guard = MutexGuard::try_map(at_once(mutex.lock()), |pair| pair.1.get_mut(9)).unwrap_err();
    assert!(std::ptr::eq(MutexGuard::mutex(&guard), &mutex));
    let list = MutexGuard::try_map(guard, |pair| Some(&mut pair.1)).unwrap();
    let list = MappedMutexGuard::try_map(list, |list| list.get_mut(9)).unwrap_err();
    let slice = MappedMutexGuard::map(list, |list| &mut list[..]);
    let mut last = MappedMutexGuard::try_map(slice, |slice| slice.last_mut()).unwrap();
    *last = 4;
    assert!(mutex.try_lock().is_err());
    drop(last);
    assert_eq!(*mutex.try_lock().unwrap(), (1, vec![2, 4]));
}

#[test]
fn an_owned_mapped_guard_keeps_the_value_alive() {
    let guard = at_once(Arc::new(Mutex::new((1, vec![2, 3]))).lock_owned());
    let gone = Arc::downgrade(OwnedMutexGuard::mutex(&guard));
    let guard = OwnedMutexGuard::try_map(guard, |pair| pair.1.get_mut(9)).unwrap_err();
    let list = OwnedMutexGuard::try_map(guard, |pair| Some(&mut pair.1)).unwrap();
    let list = OwnedMappedMutexGuard::try_map(list, |list| list.get_mut(9)).unwrap_err();
    let first = OwnedMappedMutexGuard::map(list, |list| &mut list[0]);
    assert_eq!(format!("{first} {first:?}"), "2 2");
    assert!(gone.upgrade().unwrap().try_lock().is_err());
    drop(first);
    assert!(gone.upgrade().is_none());
}

#[test]
fn a_panic_unlocks_and_does_not_poison() {
    let mut mutex = Mutex::from(1);
    assert_panics("map", || MutexGuard::map::<u8, _>(at_once(mutex.lock()), |_| panic!("map")));
    *mutex.try_lock().unwrap() += 1;
    assert_eq!(*mutex.get_mut(), 2);
}

#[test]
fn it_can_be_unsized_and_prints_as_tokios_does() {
    let ours: &Mutex<[u8]> = &Mutex::const_new([1, 2]);
    let theirs: &tokio::sync::Mutex<[u8]> = &tokio::sync::Mutex::new([1, 2]);
    assert_eq!(format!("{ours:?}"), format!("{theirs:?}"));
    let _held = (ours.try_lock(), theirs.try_lock());
    assert_eq!(format!("{ours:?}"), format!("{theirs:?}"));
    assert_eq!(format!("{:?}", ours.try_lock()), format!("{:?}", theirs.try_lock()));
}

#[test]
fn the_mutex_and_its_wait_are_small() {
    assert!(size_of::<Mutex<()>>() <= 32);
    assert!(size_of::<MutexLock<'_, ()>>() <= 88);
}

assert_impl_all!(Mutex<Cell<u8>>: Send, Sync);
assert_impl_all!(MutexLock<'_, Cell<u8>>: Send);
assert_impl_all!(MutexGuard<'_, Cell<u8>>: Send);
assert_not_impl_any!(Mutex<Rc<u8>>: Send, Sync);
assert_not_impl_any!(MutexLock<'_, Rc<u8>>: Send, Sync, Unpin);
assert_not_impl_any!(MutexGuard<'_, Cell<u8>>: Sync);
assert_not_impl_any!(OwnedMutexGuard<Cell<u8>>: Sync);
assert_not_impl_any!(MappedMutexGuard<'_, Cell<u8>>: Sync);
assert_not_impl_any!(MappedMutexGuard<'_, Rc<u8>>: Send, Sync);
assert_not_impl_any!(OwnedMappedMutexGuard<u8, Rc<u8>>: Send, Sync);
assert_not_impl_any!(OwnedMappedMutexGuard<Rc<u8>, u8>: Send, Sync);
// `Sync` but not `Send`: through a shared guard, another thread could reach the mutex itself.
assert_not_impl_any!(MutexGuard<'_, std::sync::MutexGuard<'_, u8>>: Send, Sync);
assert_not_impl_any!(OwnedMutexGuard<std::sync::MutexGuard<'_, u8>>: Send, Sync);
