//! What the feature `diagnostics` costs.

use super::Section;

#[cfg(not(feature = "diagnostics"))]
pub fn sections() -> Vec<Section> {
    Vec::new()
}

#[cfg(feature = "diagnostics")]
pub fn sections() -> Vec<Section> {
    vec![recorded::locking(), recorded::snapshots()]
}

#[cfg(feature = "diagnostics")]
mod recorded {
    use std::time::{Duration, Instant};

    use crate::{
        contestants::{Mutex, TOKIO, entries},
        measure::Benchmark,
        suite::{Layout, Section, comparisons::row},
        target::Bound::{AtMost, Within},
        workloads::{
            contended::held_across_yield, coordination::at_two_sizes, executor::Tokio,
            gate::Locking, one_task::uncontended, polling::Seat,
        },
    };

    /// Runs a workload on our mutex and on tokio's.
    macro_rules! both {
        ($($run:tt)*) => {
            entries!([aqs::Mutex<u64>, tokio::sync::Mutex<u64>], $($run)*)
        };
    }

    pub fn locking() -> Section {
        Section {
            heading: "With the feature `diagnostics`, in ns per operation",
            layout: Layout::Comparison { charted: false },
            benchmarks: vec![
                row(
                    "diagnostics-uncontended",
                    "Uncontended mutex",
                    [Within(1.0, TOKIO)],
                    both!(|M| uncontended::<Locking<M>>()),
                ),
                row(
                    "diagnostics-yield",
                    "64 tasks, mutex held across a yield",
                    [Within(1.2, TOKIO)],
                    both!(|M| held_across_yield::<Tokio, Locking<M>>()),
                ),
            ],
        }
    }

    pub fn snapshots() -> Section {
        Section {
            heading: "A snapshot of ten times the waiters",
            layout: Layout::Profile {
                columns: &["10,000, per waiter", "100,000, per waiter", "Total, larger ÷ smaller"],
            },
            benchmarks: vec![Benchmark {
                key: "diagnostics-snapshot",
                title: "Nanoseconds to take a snapshot and find its problems",
                // In proportion is 10. The margin is for caches.
                targets: vec![AtMost(20.0).in_column(2)],
                entries: entries!([aqs::Mutex<u64>], |M| at_two_sizes(10_000, snapshot::<M>)),
            }],
        }
    }

    fn snapshot<M: Mutex>(waiters: u32) -> f64 {
        let mutex = M::new();
        let _guard = futures::executor::block_on(mutex.lock());
        let mut seats = Seat::row(waiters.into());
        seats.iter_mut().for_each(|seat| seat.queue(mutex.lock()));

        let start = Instant::now();
        let snapshot = aqs::diagnostics::snapshot();
        let problems = snapshot.problems(Duration::ZERO);
        let elapsed = start.elapsed();
        assert_eq!((snapshot.primitives()[0].waiters().len(), problems.len()), (seats.len(), 1));
        elapsed.as_nanos() as f64 / f64::from(waiters)
    }
}
