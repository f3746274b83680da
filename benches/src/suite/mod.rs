//! Every benchmark: its workload, its contestants and its targets.

mod adaptive;
mod comparisons;
mod diagnostics;
mod leases;
mod limiters;
mod memory;
mod profiles;
mod requests;
mod servers;
mod sharing;
mod timers;

use crate::measure::Benchmark;

/// Benchmarks that are reported under one heading.
pub struct Section {
    pub heading: &'static str,
    pub layout: Layout,
    pub benchmarks: Vec<Benchmark>,
}

pub enum Layout {
    /// Each workload yields one figure, and is a row.
    Comparison { charted: bool },
    /// Each workload yields a figure to a column, and is a table.
    Profile { columns: &'static [&'static str] },
}

pub fn timed() -> Vec<Section> {
    let core = vec![
        requests::throughput(),
        requests::latency(),
        comparisons::main_workloads(),
        leases::section(),
        comparisons::other_executors(),
        profiles::waiting_times(),
        profiles::long_queues(),
        profiles::growth(),
        sharing::section(),
    ];
    [
        core,
        timers::sections(),
        limiters::sections(),
        adaptive::sections(),
        servers::sections(),
        diagnostics::sections(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// The benchmarks that need the counting allocator.
pub fn counted() -> Vec<Section> {
    vec![memory::locks(), memory::keys()]
}
