//! What waiting allocates. One test, since the allocator counts for the whole process.

#![cfg(not(aqs_loom))]

mod common;

use std::alloc::System;
use std::pin::{Pin, pin};
use std::sync::Barrier;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use aqs::{Condition, Fairness, Mutex, Semaphore, SemaphoreAcquire, Synchronizer, Timeout};
use common::{FAIRNESSES, Seats, bounded, scaled};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, Stats, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const MILLION: usize = scaled(1_000_000, 100);
const HOUR: Duration = Duration::from_secs(3600);
/// With `diagnostics`, each waiter has a record. Some spare ones are kept, and room to list more.
const IS_RECORDED: bool = cfg!(feature = "diagnostics");
const KEPT: usize = if IS_RECORDED { 10 << 20 } else { 4096 };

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

/// Timed waits that succeed: one at a time, and in bursts that another thread ends.
fn warm_timeouts_allocate_nothing() {
    let (semaphore, turn) = (Semaphore::new(0), Barrier::new(2));
    let wait = |limit| semaphore.acquire().timeout(limit);
    let seats: Vec<_> = (0..scaled(1000, 10)).map(|_| Box::pin(None)).collect();
    let seats = std::sync::Mutex::new(seats);
    let succeed = |wait: Pin<&mut aqs::Flat<Timeout<SemaphoreAcquire<'_>>>>| {
        semaphore.add_permits(1);
        let Poll::Ready(Ok(permit)) = poll(wait) else { panic!("it was not served") };
        permit.forget();
    };
    let round = || {
        for limit in [HOUR, Duration::from_millis(10)].into_iter().cycle().take(MILLION / 100) {
            let mut wait = pin!(wait(limit));
            assert!(poll(wait.as_mut()).is_pending());
            succeed(wait);
        }
        for seat in seats.lock().unwrap().iter_mut() {
            seat.set(Some(wait(HOUR)));
            assert!(poll(seat.as_mut().as_pin_mut().unwrap()).is_pending());
        }
        turn.wait();
        turn.wait();
    };
    const ROUNDS: usize = 5;
    let allocated = thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..=ROUNDS {
                turn.wait();
                for seat in seats.lock().unwrap().iter_mut() {
                    succeed(seat.as_mut().as_pin_mut().unwrap());
                }
                turn.wait();
            }
        });
        round();
        measure(|| (0..ROUNDS).for_each(|_| round()))
    });
    assert_eq!((allocated.allocations, allocated.reallocations), (0, 0));
}

/// Leases come from a pool, which keeps few.
fn warm_leases_allocate_nothing() {
    let empty = Semaphore::with_fairness(0, Fairness::Leased);
    let one_by_one = || assert!((0..1000).all(|_| poll(pin!(empty.acquire())).is_pending()));
    one_by_one();
    assert_eq!(measure(one_by_one).allocations, 0);

    let refused = || {
        let closing = Semaphore::with_fairness(0, Fairness::Leased);
        let mut wait = pin!(closing.acquire());
        assert!(poll(wait.as_mut()).is_pending());
        closing.close();
        assert!(poll(wait).is_ready());
    };
    assert_eq!(measure(|| (0..1000).for_each(|_| refused())).allocations, 0);

    let kept = measure(|| {
        let mut waits: Vec<_> = (0..MILLION / 10).map(|_| Box::pin(empty.acquire())).collect();
        assert!(waits.iter_mut().all(|wait| poll(wait.as_mut()).is_pending()));
    });
    assert!(kept.bytes_allocated <= kept.bytes_deallocated + KEPT + (32 << 10), "{kept:?}");
}

/// A queue keeps up to 128 spare leases, and 64 after a longer burst.
fn short_leased_bursts_allocate_nothing() {
    let empty = Semaphore::with_fairness(0, Fairness::Leased);
    let mut seats: Vec<_> = (0..129).map(|_| Box::pin(None)).collect();
    let mut burst = |length| {
        for seat in &mut seats[..length] {
            seat.set(Some(empty.acquire()));
            assert!(poll(seat.as_mut().as_pin_mut().unwrap()).is_pending());
        }
        seats.iter_mut().for_each(|seat| seat.set(None));
    };
    burst(128);
    assert_eq!(measure(|| burst(128)).allocations, 0);
    burst(129);
    assert_eq!(measure(|| burst(64)).allocations, 0);
}

fn a_thread_keeps_the_leases_of_few_queues() {
    let kept = measure(|| {
        let empty = |_| Semaphore::with_fairness(0, Fairness::Leased);
        let queues: Vec<_> = (0..MILLION / 100).map(empty).collect();
        let mut waits: Vec<_> = queues.iter().map(|queue| Box::pin(queue.acquire())).collect();
        assert!(waits.iter_mut().all(|wait| poll(wait.as_mut()).is_pending()));
    });
    assert!(kept.bytes_allocated <= kept.bytes_deallocated + KEPT + (32 << 10), "{kept:?}");
}

fn the_last_waiter_of_a_leased_burst_keeps_little() {
    let empty = Semaphore::with_fairness(0, Fairness::Leased);
    for survivor in [0, MILLION / 10 - 1] {
        let mut last = None;
        let kept = measure(|| {
            let mut waits: Vec<_> = (0..MILLION / 10).map(|_| Box::pin(empty.acquire())).collect();
            assert!(waits.iter_mut().all(|wait| poll(wait.as_mut()).is_pending()));
            last = Some(waits.swap_remove(survivor));
        });
        assert!(kept.bytes_allocated <= kept.bytes_deallocated + KEPT + (32 << 10), "{kept:?}");
    }
}

/// Neither the oldest nor the newest of a million may pin the memory of the rest.
fn survivors_keep_only_their_own_memory() {
    let empty = Semaphore::new(0);
    let queued = |limit| {
        let mut wait = Box::pin(empty.acquire().timeout(limit));
        assert!(poll(wait.as_mut()).is_pending());
        wait
    };
    let mut survivors = Vec::with_capacity(2);
    let kept = measure(|| {
        survivors.push(queued(HOUR));
        let cancelled: Vec<_> = (0..MILLION).map(|_| queued(HOUR)).collect();
        survivors.push(queued(HOUR));
        // The timer sorts them all to find this one.
        assert!(empty.acquire().timeout(Duration::from_millis(1)).block().is_err());
        drop(cancelled);
    });
    assert!(kept.bytes_allocated <= kept.bytes_deallocated + KEPT, "{kept:?}");
}

#[test]
fn waiting_allocates_nothing_and_cancelled_timeouts_leave_nothing() {
    bounded(warm_timeouts_allocate_nothing);
    // Together, so that the watchdog has long finished allocating when the short test measures.
    bounded(|| {
        warm_leases_allocate_nothing();
        short_leased_bursts_allocate_nothing();
    });
    bounded(a_thread_keeps_the_leases_of_few_queues);
    bounded(the_last_waiter_of_a_leased_burst_keeps_little);
    bounded(survivors_keep_only_their_own_memory);

    // The first timeout starts the timer thread, and the first `block` makes the thread's waker.
    let empty = Semaphore::new(0);
    assert!(empty.acquire().timeout(Duration::from_millis(50)).block().is_err());

    // With `diagnostics`, the first wait to give up on each lock makes that lock's note.
    let notes = if IS_RECORDED { 3 * FAIRNESSES.len() } else { 0 };
    let cancelling = measure(queue_grant_and_cancel);
    assert!(cancelling.allocations <= notes, "{cancelling:?}");

    let mut untimed: Vec<_> = (0..MILLION).map(|_| Box::pin(empty.acquire())).collect();
    let queueing =
        measure(|| assert!(untimed.iter_mut().all(|wait| poll(wait.as_mut()).is_pending())));
    assert!(queueing.allocations <= if IS_RECORDED { MILLION } else { 0 }, "{queueing:?}");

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
        assert!(stats.bytes_allocated <= stats.bytes_deallocated + KEPT, "{stats:?}");
    }
}
