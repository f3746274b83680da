//! Workloads inside a single tokio task, where tokio's types pay for their cooperative budget.

use std::{
    hint::black_box,
    pin::pin,
    sync::{
        Arc,
        atomic::{
            AtomicU64,
            Ordering::{Acquire, Relaxed, Release},
        },
    },
    time::{Duration, Instant},
};

use super::{
    executor::in_tokio_task,
    gate::{Gate, Locking},
    nanos_each,
};
use crate::contestants::Mutex;

const UNCONTENDED_OPERATIONS: u64 = 1_000_000;

/// A timeout that is never reached.
const LIMIT: Duration = Duration::from_secs(10);

/// Times a task that uses a new gate `uses` times.
fn time_task<G: Gate, F>(uses: u64, task: impl FnOnce(Arc<G>) -> F) -> f64
where
    F: Future<Output = ()> + Send + 'static,
{
    let gate = Arc::new(G::new());
    let task = task(black_box(Arc::clone(&gate)));
    let nanos = in_tokio_task(async move {
        let start = Instant::now();
        task.await;
        nanos_each(start, uses)
    });
    gate.verify(uses);
    nanos
}

/// Enters and leaves a gate that nobody else wants.
pub fn uncontended<G: Gate>() -> f64 {
    time_task(UNCONTENDED_OPERATIONS, |gate: Arc<G>| async move {
        for _ in 0..UNCONTENDED_OPERATIONS {
            G::work(&mut gate.enter().await);
        }
    })
}

/// One compare-and-swap to take a word and one to give it back, with nothing between them.
pub fn two_bare_cas() -> f64 {
    let word = AtomicU64::new(0);
    let word = black_box(&word);
    let start = Instant::now();
    for _ in 0..UNCONTENDED_OPERATIONS {
        assert!(word.compare_exchange(0, 1, Acquire, Relaxed).is_ok());
        assert!(word.compare_exchange(1, 0, Release, Relaxed).is_ok());
    }
    nanos_each(start, UNCONTENDED_OPERATIONS)
}

/// Locks a free mutex with a timeout.
pub fn timed_on_free_lock<M: Mutex>() -> f64 {
    const WAITS: u64 = 300_000;
    time_task(WAITS, |mutex: Arc<Locking<M>>| async move {
        for _ in 0..WAITS {
            *mutex.0.lock_within(LIMIT).await.expect("the lock is free") += 1;
        }
    })
}

/// A wait with a timeout queues and arms its timer, and is then handed the lock.
pub fn timed_hand_over<M: Mutex>() -> f64 {
    const WAITS: u64 = 100_000;
    time_task(WAITS, |mutex: Arc<Locking<M>>| async move {
        let mut guard = mutex.0.lock().await;
        for _ in 0..WAITS {
            let mut next = pin!(mutex.0.lock_within(LIMIT));
            assert!(futures::poll!(next.as_mut()).is_pending(), "the lock has two holders");
            drop(guard);
            guard = next.await.expect("the lock was released in time");
            *guard += 1;
        }
    })
}
