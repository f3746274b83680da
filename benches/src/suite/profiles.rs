//! The benchmarks that yield several figures.

use super::{Layout, Section};
use crate::{
    contestants::{ASYNCBAND, Barging, LEAKY_BUCKET, WriteSide, entries},
    measure::Benchmark,
    target::Bound::{AheadOf, AtMost, Within},
    workloads::{
        by_hand::queue_and_serve,
        contended,
        coordination::{at_two_sizes, barrier_by_hand, open_latch},
        executor::Tokio,
        footprint::sizes_and_allocations,
        gate::{Locking, Permits},
        limiting,
    },
};

pub fn waiting_times() -> Section {
    Section {
        heading: "Waiting times, in ns",
        layout: Layout::Profile {
            columns: &["Per operation", "Median wait", "99.9th percentile", "Worst wait"],
        },
        benchmarks: vec![Benchmark {
            key: "waiting-times",
            title: "64 tasks on 2 threads, mutex released at once, with a clock around each wait",
            targets: vec![],
            entries: entries!(mutexes after [aqs::Mutex<u64>, Barging<aqs::Mutex<u64>>], |M| {
                contended::waiting_times::<Tokio, Locking<M>>()
            }),
        }],
    }
}

pub fn long_queues() -> Section {
    Section {
        heading: "Long queues, in ns per waiter",
        layout: Layout::Profile { columns: &["100", "1,000", "10,000", "100,000", "1,000,000"] },
        benchmarks: vec![Benchmark {
            key: "long-queues",
            title: "So many waiters queue for a mutex and are served in turn, with no executor",
            targets: vec![],
            entries: entries!(mutexes, |M| {
                [100, 1_000, 10_000, 100_000, 1_000_000].map(queue_and_serve::<Locking<M>>)
            }),
        }],
    }
}

pub fn growth() -> Section {
    // Linear is 10 and quadratic 100. The margin is for caches, which the larger size outgrows.
    let linear = || vec![AtMost(20.0).in_column(2)];
    Section {
        heading: "Growth with ten times the waiters",
        layout: Layout::Profile {
            columns: &[
                "Smaller, ns per waiter",
                "Larger, ns per waiter",
                "Total time, larger ÷ smaller",
            ],
        },
        benchmarks: vec![
            Benchmark {
                key: "growth-latch",
                title: "Opening a latch on 10,000 and on 100,000 waiters, with no executor",
                targets: [Within(1.1, ASYNCBAND).in_column(0)]
                    .into_iter()
                    .chain(linear())
                    .collect(),
                entries: entries!(latches, |L| at_two_sizes(10_000, open_latch::<L>)),
            },
            Benchmark {
                key: "growth-barrier",
                title: "A barrier round of 1,000 and of 10,000 parties, with no executor",
                targets: linear(),
                entries: entries!(barriers, |B| at_two_sizes(1_000, barrier_by_hand::<B>)),
            },
        ],
    }
}

pub fn backlog() -> Section {
    Section {
        heading: "Rate limiters with a backlog",
        layout: Layout::Profile {
            columns: &["Tokens a second", "Off the rate, %", "Processor ns per token"],
        },
        benchmarks: vec![Benchmark {
            key: "limiter-backlog",
            title: "1,000 tasks on 2 threads wait for 50,000 tokens a second, with a burst of 500",
            targets: vec![AtMost(1.0).in_column(1), AheadOf(LEAKY_BUCKET).in_column(2)],
            entries: entries!(limiters, |L| limiting::backlog::<Tokio, L>()),
        }],
    }
}

pub fn memory() -> Section {
    Section {
        heading: "Memory",
        layout: Layout::Profile {
            columns: &[
                "Bytes per lock",
                "Bytes per future",
                "Allocations per wait",
                "Heap bytes per wait",
            ],
        },
        benchmarks: vec![
            Benchmark {
                key: "memory-mutex",
                title: "A `Mutex<u64>`, its 8 bytes included, with 1,000 waiters",
                targets: vec![
                    AtMost(40.0).in_column(0),
                    AtMost(88.0).in_column(1),
                    AtMost(0.0).in_column(2),
                ],
                entries: entries!(mutexes, |M| sizes_and_allocations::<Locking<M>>()),
            },
            Benchmark {
                key: "memory-semaphore",
                title: "A semaphore with 1,000 waiters",
                targets: vec![AtMost(0.0).in_column(2)],
                entries: entries!(semaphores, |S| sizes_and_allocations::<Permits<S, 1>>()),
            },
            Benchmark {
                key: "memory-rwlock",
                title: "A `RwLock<u64>`, its 8 bytes included, with 1,000 waiting writers",
                targets: vec![AtMost(0.0).in_column(2)],
                entries: entries!(rwlocks, |R| sizes_and_allocations::<Locking<WriteSide<R>>>()),
            },
        ],
    }
}
