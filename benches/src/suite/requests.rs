//! Tasks that work between their locks.

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{TOKIO, entries},
    target::Bound::Times,
    workloads::{
        executor::{Smol, Tokio},
        gate::{Locking, Permits},
        requests::{SHORT, VARIED, serve, serve_beside_busy_tasks, serve_mostly_reads},
    },
};

pub fn section() -> Section {
    let benchmarks = vec![
        row(
            "requests-mutex-short",
            "Mutex, 1,000 tasks, 2 µs of work",
            [Times(2.0, TOKIO)],
            entries!(mutexes, |M| serve::<Tokio, Locking<M>>(1_000, SHORT)),
        ),
        row(
            "requests-mutex-varied",
            "Mutex, 1,000 tasks, 2 to 20 µs of work",
            [Times(1.8, TOKIO)],
            entries!(mutexes, |M| serve::<Tokio, Locking<M>>(1_000, VARIED)),
        ),
        row(
            "requests-mutex-few",
            "Mutex, 10 tasks, 2 to 20 µs of work",
            [Times(1.8, TOKIO)],
            entries!(mutexes, |M| serve::<Tokio, Locking<M>>(10, VARIED)),
        ),
        row(
            "requests-mutex-busy",
            "Mutex, 1,000 tasks, 2 µs of work, beside two busy tasks",
            [],
            entries!(mutexes, |M| serve_beside_busy_tasks::<Locking<M>>(1_000, SHORT)),
        ),
        row(
            "requests-mutex-smol",
            "Mutex on smol, 1,000 tasks, 2 µs of work",
            [],
            entries!(mutexes, |M| serve::<Smol, Locking<M>>(1_000, SHORT)),
        ),
        row(
            "requests-semaphore",
            "Semaphore of one permit, 1,000 tasks, 2 to 20 µs of work",
            [Times(1.5, TOKIO)],
            entries!(semaphores, |S| serve::<Tokio, Permits<S, 1>>(1_000, VARIED)),
        ),
        row(
            "requests-rwlock",
            "RwLock with one write in ten, 1,000 tasks, 2 to 20 µs of work",
            [Times(1.5, TOKIO)],
            entries!(rwlocks, |R| serve_mostly_reads::<R>(1_000, VARIED)),
        ),
    ];
    Section {
        heading: "Requests that lock and then work, in ns per request",
        layout: Layout::Comparison { charted: false },
        benchmarks,
    }
}
