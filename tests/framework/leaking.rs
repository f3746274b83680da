//! Leaked waits and guards: a stall at worst. AddressSanitizer checks that it is no worse.

use aqs::{Condition, Policy, Request, Synchronizer, Verdict};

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

/// One holder, whatever is asked for.
struct Lock;

impl Policy for Lock {
    fn try_acquire(&self, held: u64, _: Request) -> Verdict {
        Verdict::grant_or_wait((held == 0).then_some(1))
    }

    fn release(&self, _: u64, _: Request) -> u64 {
        0
    }
}

#[test]
fn a_leaked_listener_gets_nothing_of_a_lock_that_stands_where_its_condition_stood() {
    #[repr(C, u8)]
    enum Spot {
        Condition(Condition),
        Lock(Synchronizer<Lock>),
    }

    let mut spot = Spot::Condition(Condition::new());
    let Spot::Condition(condition) = &spot else { unreachable!() };
    leak(queue(condition.listen()));
    let lock = Spot::Lock(Synchronizer::new(Lock, 0));
    let Spot::Condition(condition) = std::mem::replace(&mut spot, lock) else { unreachable!() };
    let Spot::Lock(lock) = &spot else { unreachable!() };
    condition.signal(&lock.try_acquire(0).unwrap());
    assert!(lock.try_acquire(0).is_ok());
}
