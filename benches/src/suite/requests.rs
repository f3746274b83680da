//! Tasks that work between their locks.

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{LOCKABLE, TOKIO, entries},
    measure::Benchmark,
    target::Bound::{AheadOf, Times},
    workloads::{
        executor::{Smol, Tokio},
        gate::{Locking, Permits},
        requests::{
            BRIEF, SHORT, VARIED, request_times, serve, serve_beside_busy_tasks, serve_hot_key,
            serve_mostly_reads,
        },
    },
};

type Pool = lockable::LockPool<u64>;

pub fn throughput() -> Section {
    let benchmarks = vec![
        row(
            "requests-mutex-short",
            "Mutex, 2 µs of work",
            [Times(2.0, TOKIO)],
            entries!(mutexes, |M| serve::<Tokio, Locking<M>>(1_000, SHORT)),
        ),
        row(
            "requests-mutex-varied",
            "Mutex, 2 to 20 µs of work",
            [Times(1.8, TOKIO)],
            entries!(mutexes, |M| serve::<Tokio, Locking<M>>(1_000, VARIED)),
        ),
        row(
            "requests-mutex-brief",
            "Mutex, 0.5 to 4 µs of work",
            [Times(1.8, TOKIO)],
            entries!(mutexes, |M| serve::<Tokio, Locking<M>>(1_000, BRIEF)),
        ),
        row(
            "requests-mutex-few",
            "Mutex, 10 tasks, 2 to 20 µs of work",
            [Times(1.8, TOKIO)],
            entries!(mutexes, |M| serve::<Tokio, Locking<M>>(10, VARIED)),
        ),
        row(
            "requests-mutex-busy",
            "Mutex, 2 µs of work, beside two busy tasks",
            [],
            entries!(mutexes, |M| serve_beside_busy_tasks::<Locking<M>>(1_000, SHORT)),
        ),
        row(
            "requests-mutex-smol",
            "Mutex on smol, 2 µs of work",
            [],
            entries!(mutexes, |M| serve::<Smol, Locking<M>>(1_000, SHORT)),
        ),
        row(
            "requests-semaphore",
            "Semaphore of one permit, 2 to 20 µs of work",
            [Times(1.5, TOKIO)],
            entries!(semaphores, |S| serve::<Tokio, Permits<S, 1>>(1_000, VARIED)),
        ),
        row(
            "requests-rwlock",
            "RwLock, one write in ten, 2 to 20 µs of work",
            [Times(1.5, TOKIO)],
            entries!(rwlocks, |R| serve_mostly_reads::<R>(1_000, VARIED)),
        ),
        row(
            "requests-hot-key",
            "`KeyedMutex` with a hot key, 2 to 20 µs of work",
            [Times(1.5, LOCKABLE)],
            entries!([aqs::KeyedMutex<u64>, Pool], |L| serve_hot_key::<L>(1_000, VARIED)),
        ),
    ];
    Section {
        heading: "Requests that lock and then work, in ns per request",
        layout: Layout::Comparison { charted: true },
        benchmarks,
    }
}

pub fn latency() -> Section {
    Section {
        heading: "The time of a whole request, in µs",
        layout: Layout::Profile { columns: &["Median", "99th percentile"] },
        benchmarks: vec![Benchmark {
            key: "requests-times",
            title: "100 tasks on a mutex, with 2 to 20 µs of work",
            targets: vec![AheadOf(TOKIO).in_column(1)],
            entries: entries!(mutexes, |M| request_times::<Locking<M>>(100, VARIED)),
        }],
    }
}
