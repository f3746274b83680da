//! What `Fairness::Leased` costs while nobody is neglected.

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{Leased, TOKIO, entries},
    measure::Entry,
    target::Bound::{Times, Within},
    workloads::{
        contended::{held_across_yield, released_at_once},
        executor::Tokio,
        gate::Locking,
        one_task::uncontended,
    },
};

const FIFO: &str = "aqs-fifo";

macro_rules! leased_against_fifo_and_tokio {
    ($($run:tt)*) => {{
        let mut entries: Vec<Entry> =
            entries!([Leased<aqs::Mutex<u64>>, aqs::Mutex<u64>, tokio::sync::Mutex<u64>], $($run)*);
        entries[1].id.name = FIFO;
        entries
    }};
}

pub fn section() -> Section {
    let benchmarks = vec![
        row(
            "leased-uncontended",
            "Uncontended",
            [Within(1.05, FIFO)],
            leased_against_fifo_and_tokio!(|M| uncontended::<Locking<M>>()),
        ),
        row(
            "leased-short",
            "64 tasks, released at once",
            [Times(1.0, TOKIO)],
            leased_against_fifo_and_tokio!(|M| released_at_once::<Tokio, Locking<M>>()),
        ),
        row(
            "leased-yield",
            "64 tasks, held across a yield",
            [Within(1.1, TOKIO)],
            leased_against_fifo_and_tokio!(|M| held_across_yield::<Tokio, Locking<M>>()),
        ),
    ];
    Section {
        heading: "A leased mutex, in ns per operation",
        layout: Layout::Comparison { charted: false },
        benchmarks,
    }
}
