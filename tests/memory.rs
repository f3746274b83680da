//! What waiting allocates. One test, since the allocator counts for the whole process.

#![cfg(not(aqs_loom))]

mod common;

use std::alloc::System;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use aqs::{Condition, Mutex, Semaphore, Synchronizer};
use common::{FAIRNESSES, Seats, scaled};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, Stats, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const MILLION: usize = scaled(1_000_000, 100);
const HOUR: Duration = Duration::from_secs(3600);

fn measure(work: impl FnOnce()) -> Stats {
    let region = Region::new(ALLOCATOR);
    work();
    region.change()
}

fn poll<F: Future>(wait: Pin<&mut F>) -> Poll<F::Output> {
    wait.poll(&mut Context::from_waker(Waker::noop()))
}

fn queue_grant_and_cancel() {
    for fairness in FAIRNESSES {
        let mutex = Mutex::with_fairness((), fairness);
        let held = mutex.lock().timeout(HOUR).block();
        let mut waiter = pin!(mutex.lock());
        assert!(poll(waiter.as_mut()).is_pending());
        assert!((0..MILLION).all(|_| poll(pin!(mutex.lock())).is_pending()));
        drop(held);
        assert!(poll(waiter).is_ready());
    }
    let (lock, condition) = (Synchronizer::new(Seats, 1), Condition::new());
    let mut waiter = pin!(condition.wait(lock.try_acquire(1).unwrap()));
    assert!(poll(waiter.as_mut()).is_pending());
    condition.signal_all(&lock.try_acquire(1).unwrap());
    assert!(poll(waiter).is_ready());
}

#[test]
fn waiting_allocates_nothing_and_cancelled_timeouts_leave_nothing() {
    // The first timeout starts the timer thread, and the first `block` makes the thread's waker.
    let empty = Semaphore::new(0);
    assert!(empty.acquire().timeout(Duration::from_millis(50)).block().is_err());

    assert_eq!(measure(queue_grant_and_cancel).allocations, 0);

    let mut untimed: Vec<_> = (0..MILLION).map(|_| Box::pin(empty.acquire())).collect();
    let queueing =
        measure(|| assert!(untimed.iter_mut().all(|wait| poll(wait.as_mut()).is_pending())));
    assert_eq!(queueing.allocations, 0);

    let one_by_one = measure(|| {
        assert!((0..MILLION).all(|_| poll(pin!(empty.acquire().timeout(HOUR))).is_pending()));
    });
    let all_at_once = measure(|| {
        let mut timed: Vec<_> =
            (0..MILLION).map(|_| Box::pin(empty.acquire().timeout(HOUR))).collect();
        assert!(timed.iter_mut().all(|wait| poll(wait.as_mut()).is_pending()));
    });
    assert!(all_at_once.allocations >= MILLION, "the allocator is not counting");
    for stats in [one_by_one, all_at_once] {
        assert!(stats.bytes_allocated <= stats.bytes_deallocated + 4096, "{stats:?}");
    }
}
