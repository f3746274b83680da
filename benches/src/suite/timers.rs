//! Timed waits.

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{TOKIO, entries},
    target::Bound::Times,
    workloads::timers::timed_hand_overs_apart,
};

pub fn sections() -> Vec<Section> {
    vec![Section {
        heading: "Timers on two threads, in ns per operation",
        layout: Layout::Comparison { charted: false },
        benchmarks: vec![row(
            "timed-two-threads",
            "Timed wait that queues and then succeeds, on two threads with a lock each",
            [Times(3.0, TOKIO)],
            entries!(mutexes, |M| timed_hand_overs_apart::<M>()),
        )],
    }]
}
