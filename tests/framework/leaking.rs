//! Leaked waits and guards: a stall at worst. AddressSanitizer checks that it is no worse.

use aqs::{Condition, Synchronizer};

use crate::common::{Seats, queue};

/// `mem::forget`, but the memory stays reachable, so that a leak checker still sees real leaks.
fn leak<F>(probe: crate::common::Probe<F>) {
    static LEAKED: std::sync::Mutex<Vec<usize>> = std::sync::Mutex::new(Vec::new());
    LEAKED.lock().unwrap().push(Box::into_raw(Box::new(probe)).expose_provenance());
}

#[test]
fn a_leaked_waiter_keeps_its_grant_after_the_lock_has_moved() {
    let boxed = Box::new(Synchronizer::new(Seats, 0));
    leak(queue(boxed.acquire(1)));
    let moved = *{ boxed };
    let mut next = queue(moved.acquire(1));
    moved.release(1);
    next.assert_waits();
    moved.release(1);
    assert!(next.woken().is_ok());
}

#[test]
fn a_leaked_condition_waiter_outlives_its_lock() {
    let condition = Box::new(Condition::new());
    let gone = Box::new(Synchronizer::new(Seats, 1));
    for _ in 0..3 {
        leak(queue(condition.wait(gone.try_acquire(1).unwrap())));
    }
    drop(gone);

    // The allocator may well put this lock where the other was.
    let (condition, lock) = (*{ condition }, Box::new(Synchronizer::new(Seats, 10)));
    let mut live = queue(condition.listen());
    condition.notify_one();
    condition.signal(&lock.try_acquire(1).unwrap());
    live.assert_waits();
    condition.signal_all(&lock.try_acquire(1).unwrap());
    live.woken();
}
