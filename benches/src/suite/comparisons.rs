//! The benchmarks that yield nanoseconds per operation.

use super::{Layout, Section};
use crate::{
    contestants::{ASYNC_LOCK, BARE_CAS, Barging, INTRUSIVE, Id, Order, TOKIO, entries},
    measure::{Benchmark, Entry},
    target::Bound::{self, AheadOf, Times, Within},
    workloads::{
        by_hand::{cancel_scattered, hand_over},
        contended::{held_across_yield, one_write_in_ten, released_at_once},
        coordination::barrier_tasks,
        executor::{AsyncStd, CrowdedTokio, Smol, Tokio},
        gate::{Locking, Permits, Reading},
        one_task::{timed_hand_over, timed_on_free_lock, two_bare_cas, uncontended},
    },
};

pub fn row<const N: usize>(
    key: &'static str,
    title: &'static str,
    bounds: [Bound; N],
    entries: Vec<Entry>,
) -> Benchmark {
    Benchmark { key, title, targets: bounds.map(|bound| bound.in_column(0)).into(), entries }
}

pub fn main_workloads() -> Section {
    Section {
        heading: "Main workloads, in ns per operation",
        layout: Layout::Comparison { charted: false },
        benchmarks: [alone(), without_executor(), contended(), timed(), barriers()]
            .into_iter()
            .flatten()
            .collect(),
    }
}

fn alone() -> Vec<Benchmark> {
    let mut mutexes = entries!(mutexes, |M| uncontended::<Locking<M>>());
    let id = Id { name: BARE_CAS, order: Order::Baseline };
    mutexes.push(Entry { id, run: || two_bare_cas().into() });
    vec![
        row(
            "uncontended-mutex",
            "Uncontended mutex",
            [Times(5.0, TOKIO), Within(1.1, BARE_CAS)],
            mutexes,
        ),
        row(
            "uncontended-semaphore",
            "Uncontended semaphore",
            [Times(3.0, TOKIO)],
            entries!(semaphores, |S| uncontended::<Permits<S, 8>>()),
        ),
        row(
            "uncontended-read",
            "Uncontended read lock",
            [Times(4.0, TOKIO)],
            entries!(rwlocks, |R| uncontended::<Reading<R>>()),
        ),
    ]
}

fn without_executor() -> Vec<Benchmark> {
    vec![
        row(
            "hand-over-mutex",
            "Hand-over with no executor, mutex",
            [Times(if cfg!(feature = "tokio") { 1.5 } else { 2.0 }, TOKIO), Within(1.1, INTRUSIVE)],
            entries!(mutexes, |M| hand_over::<Locking<M>>()),
        ),
        row(
            "hand-over-semaphore",
            "Hand-over with no executor, semaphore",
            [Times(2.3, TOKIO)],
            entries!(semaphores, |S| hand_over::<Permits<S, 1>>()),
        ),
        row(
            "cancel-mutex",
            "Queue 10,000 and drop them scattered, mutex",
            [Times(1.5, TOKIO), Within(1.15, INTRUSIVE)],
            entries!(mutexes, |M| cancel_scattered::<Locking<M>>()),
        ),
        row(
            "cancel-semaphore",
            "Queue 10,000 and drop them scattered, semaphore",
            [Times(1.5, TOKIO), Within(1.15, INTRUSIVE)],
            entries!(semaphores, |S| cancel_scattered::<Permits<S, 1>>()),
        ),
    ]
}

fn contended() -> Vec<Benchmark> {
    // An unfair mutex runs this workload in the row for barging.
    let mut fair_mutexes = entries!(mutexes, |M| released_at_once::<Tokio, Locking<M>>());
    fair_mutexes.retain(|entry| entry.id.order == Order::Fair);
    vec![
        row(
            "tasks-mutex-yield",
            "64 tasks, mutex held across a yield",
            [Times(1.3, TOKIO)],
            entries!(mutexes, |M| held_across_yield::<Tokio, Locking<M>>()),
        ),
        row(
            "tasks-mutex-short",
            "64 tasks, fair mutex released at once",
            [Times(1.4, TOKIO)],
            fair_mutexes,
        ),
        row(
            "tasks-barging-short",
            "64 tasks, barging mutex released at once",
            [Times(5.0, TOKIO), AheadOf(ASYNC_LOCK)],
            entries!(
                [Barging<aqs::Mutex<u64>>, tokio::sync::Mutex<u64>, async_lock::Mutex<u64>],
                |M| released_at_once::<Tokio, Locking<M>>()
            ),
        ),
        row(
            "tasks-semaphore-yield",
            "64 tasks, 8 permits held across a yield",
            [Times(1.5, TOKIO)],
            entries!(semaphores, |S| held_across_yield::<Tokio, Permits<S, 8>>()),
        ),
        row(
            "tasks-semaphore-short",
            "64 tasks, 1,000 permits released at once",
            [Times(2.3, TOKIO)],
            entries!(semaphores, |S| released_at_once::<Tokio, Permits<S, 1_000>>()),
        ),
        row(
            "tasks-rwlock-reads",
            "64 tasks, RwLock, reads only",
            [Times(1.9, TOKIO)],
            entries!(rwlocks, |R| released_at_once::<Tokio, Reading<R>>()),
        ),
        row(
            "tasks-rwlock-mixed",
            "64 tasks, RwLock, one write in ten",
            [Times(1.5, TOKIO)],
            entries!(rwlocks, |R| one_write_in_ten::<Tokio, R>()),
        ),
    ]
}

fn timed() -> Vec<Benchmark> {
    vec![
        row(
            "timed-queued",
            "Timed wait that queues and then succeeds",
            [Times(2.0, TOKIO)],
            entries!(mutexes, |M| timed_hand_over::<M>()),
        ),
        row(
            "timed-free",
            "Timed wait on a free lock",
            [Times(5.0, TOKIO)],
            entries!(mutexes, |M| timed_on_free_lock::<M>()),
        ),
    ]
}

fn barriers() -> Vec<Benchmark> {
    vec![
        row(
            "barrier-1k",
            "Barrier round of 1,000 tasks, per party",
            [Times(2.0, TOKIO)],
            entries!(barriers, |B| barrier_tasks::<Tokio, B>(1_000)),
        ),
        row(
            "barrier-10k",
            "Barrier round of 10,000 tasks, per party",
            [AheadOf(TOKIO)],
            entries!(barriers, |B| barrier_tasks::<Tokio, B>(10_000)),
        ),
    ]
}

pub fn other_executors() -> Section {
    let benchmarks = vec![
        row(
            "crowded-mutex-yield",
            "tokio on 8 threads, mutex held across a yield",
            [],
            entries!(mutexes, |M| held_across_yield::<CrowdedTokio, Locking<M>>()),
        ),
        row(
            "crowded-mutex-short",
            "tokio on 8 threads, mutex released at once",
            [],
            entries!(mutexes, |M| released_at_once::<CrowdedTokio, Locking<M>>()),
        ),
        row(
            "crowded-semaphore-yield",
            "tokio on 8 threads, 8 permits held across a yield",
            [],
            entries!(semaphores, |S| held_across_yield::<CrowdedTokio, Permits<S, 8>>()),
        ),
        row(
            "async-std-mutex-yield",
            "async-std on 2 threads, mutex held across a yield",
            [],
            entries!(mutexes, |M| held_across_yield::<AsyncStd, Locking<M>>()),
        ),
        row(
            "smol-mutex-yield",
            "smol on 2 threads, mutex held across a yield",
            [],
            entries!(mutexes, |M| held_across_yield::<Smol, Locking<M>>()),
        ),
    ];
    Section {
        heading: "64 tasks on other executors, in ns per operation",
        layout: Layout::Comparison { charted: false },
        benchmarks,
    }
}
