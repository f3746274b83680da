use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use aqs::{
    Fairness, MappedMutexGuard, Mutex, MutexGuard, MutexLock, OwnedMappedMutexGuard,
    OwnedMutexGuard,
};

use crate::common::{FAIRNESSES, Probe, assert_panics, at_once, queue};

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
    let [mutex, wait] = match (cfg!(feature = "tracing"), cfg!(feature = "diagnostics")) {
        (true, _) => [80, 120],
        (false, true) => [64, 112],
        (false, false) => [32, 88],
    };
    assert!(size_of::<Mutex<()>>() <= mutex);
    assert!(size_of::<MutexLock<'_, ()>>() <= wait);
}
