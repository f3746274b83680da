use std::sync::Arc;

use aqs::{Semaphore, TryAcquireError};
use futures::StreamExt;

use crate::common::{FAIRNESSES, assert_panics, at_once, queue};

const MAX: usize = Semaphore::MAX_PERMITS;

#[test]
fn free_permits_stay_visible_while_a_larger_request_waits() {
    let semaphore = Semaphore::new(2);
    let large = queue(semaphore.acquire_many(3));
    let mut small = [(); 2].map(|()| queue(semaphore.acquire()));
    assert_eq!((semaphore.available_permits(), semaphore.queue_len()), (2, 3));
    assert_eq!(semaphore.try_acquire().unwrap_err(), TryAcquireError::NoPermits);
    drop(large);
    assert!(small.iter_mut().all(|waiter| waiter.woken().is_ok()));
}

#[test]
fn no_permits_pass_the_queue_and_a_debt_but_not_a_close() {
    let semaphore = Semaphore::new(0);
    let _waiter = queue(semaphore.acquire());
    semaphore.reduce_permits(1);
    assert_eq!(at_once(semaphore.acquire_many(0)).unwrap().num_permits(), 0);
    semaphore.close();
    assert_eq!(semaphore.try_acquire_many(0).unwrap_err(), TryAcquireError::Closed);
}

#[test]
fn closing_fails_waiters_and_still_counts_permits() {
    for fairness in FAIRNESSES {
        let semaphore = Arc::new(Semaphore::with_fairness(1, fairness));
        let held = semaphore.try_acquire().unwrap();
        let mut waiter = queue(semaphore.clone().acquire_owned());
        assert!(!semaphore.is_closed());
        semaphore.close();
        assert!(waiter.woken().is_err() && at_once(semaphore.acquire()).is_err());
        drop(held);
        semaphore.add_permits(1);
        assert_eq!((semaphore.available_permits(), semaphore.is_closed()), (2, true));
    }
}

#[test]
fn a_debt_is_paid_before_anyone_is_served() {
    let semaphore = Semaphore::new(3);
    let mut held = semaphore.try_acquire_many(3).unwrap();
    let mut waiter = queue(semaphore.acquire());
    semaphore.reduce_permits(2);
    assert_eq!((semaphore.drain_permits(), semaphore.available_permits()), (0, 0));
    drop(held.split(2));
    waiter.assert_waits();
    drop(held);
    drop(waiter.woken());
    assert_eq!(semaphore.available_permits(), 1);
}

#[test]
fn forgetting_takes_only_what_is_free() {
    let semaphore = Semaphore::new(5);
    semaphore.try_acquire().unwrap().forget();
    assert_eq!([1, 9, 1].map(|n| semaphore.forget_permits(n)), [1, 3, 0]);
    let mut waiter = queue(semaphore.acquire());
    semaphore.add_permits(3);
    assert_eq!(semaphore.drain_permits(), 2);
    assert!(waiter.woken().is_ok());
}

#[test]
fn splitting_and_merging_keep_the_count() {
    let semaphore = Arc::new(Semaphore::new(5));
    let mut permits = semaphore.clone().try_acquire_many_owned(4).unwrap();
    assert!(permits.split(5).is_none());
    let mut part = permits.split(3).unwrap();
    part.merge(semaphore.clone().try_acquire_owned().unwrap());
    assert_eq!((permits.num_permits(), part.num_permits()), (1, 4));
    permits.forget();
    drop(part);
    assert_eq!((semaphore.available_permits(), Arc::strong_count(&semaphore)), (4, 1));
}

#[test]
fn merging_another_semaphores_permit_panics_and_loses_neither() {
    let (ours, theirs) = (Semaphore::new(1), Semaphore::new(1));
    let mut permit = ours.try_acquire().unwrap();
    assert_panics("different semaphores", || permit.merge(theirs.try_acquire().unwrap()));
    drop(permit);
    assert_eq!((ours.available_permits(), theirs.available_permits()), (1, 1));
}

#[test]
fn too_many_permits_panic_and_change_nothing() {
    assert_panics("MAX_PERMITS", || Semaphore::new(MAX + 1));
    let semaphore = Semaphore::new(MAX);
    for too_many in [1, usize::MAX] {
        assert_panics("MAX_PERMITS", || semaphore.add_permits(too_many));
    }
    assert_eq!(semaphore.drain_permits(), MAX);
    semaphore.reduce_permits(MAX);
    for too_many in [1, usize::MAX] {
        assert_panics("MAX_PERMITS", || semaphore.reduce_permits(too_many));
    }
    semaphore.add_permits(MAX + 1);
    assert_eq!((semaphore.available_permits(), semaphore.is_closed()), (1, false));
}

#[test]
fn permits_come_back_to_a_semaphore_that_was_filled_meanwhile() {
    let semaphore = Semaphore::new(1);
    let held = semaphore.try_acquire().unwrap();
    semaphore.add_permits(MAX);
    drop(held);
    assert_eq!(semaphore.available_permits(), MAX + 1);
}

#[test]
fn the_stream_keeps_its_place_and_a_dropped_one_loses_nothing() {
    let semaphore = Arc::new(Semaphore::new(1));
    let mut stream = semaphore.clone().permits();
    let held = at_once(stream.next()).unwrap();
    drop(queue(stream.next()));
    let mut clone = stream.clone();
    let mut behind = queue(clone.next());
    drop(held);
    behind.assert_waits();
    drop(stream);
    drop(behind.woken().unwrap());
    semaphore.close();
    assert!(at_once(clone.next()).is_none() && at_once(clone.next()).is_none());
    assert_eq!(semaphore.available_permits(), 1);
}
