//! Timed waits.

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{TOKIO, entries},
    target::Bound::Times,
    workloads::timers::{in_one_runtime, in_two_runtimes},
};

pub fn sections() -> Vec<Section> {
    vec![Section {
        heading: "Timers on two threads, in ns per operation",
        layout: Layout::Comparison { charted: false },
        benchmarks: vec![
            row(
                "timed-two-threads",
                "Timed wait that queues and then succeeds, two threads in one runtime",
                [Times(3.0, TOKIO)],
                entries!(mutexes, |M| in_one_runtime::<M>()),
            ),
            row(
                "timed-two-runtimes",
                "Timed wait that queues and then succeeds, two threads with a runtime each",
                [Times(2.0, TOKIO)],
                entries!(mutexes, |M| in_two_runtimes::<M>()),
            ),
        ],
    }]
}
