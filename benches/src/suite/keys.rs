//! Limiters that are shared between threads, and limiters per key.

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{GOVERNOR, Governor, entries},
    measure::Benchmark,
    target::Bound::{AheadOf, AtMost, Within},
    workloads::{
        coordination::at_two_sizes,
        keys::{bytes_per_key, hot_keys, new_keys, overloaded, shared},
    },
};

/// Runs a workload on our limiter and on governor's.
macro_rules! both {
    ($($run:tt)*) => {
        entries!([aqs::RateLimiter, Governor], $($run)*)
    };
}

pub fn sections() -> Vec<Section> {
    vec![threads(), keys(), growth()]
}

fn threads() -> Section {
    let as_fast = |key, title, entries| row(key, title, [Within(1.0, GOVERNOR)], entries);
    Section {
        heading: "One rate limiter on several threads, in ns per `try_acquire`",
        layout: Layout::Comparison { charted: false },
        benchmarks: vec![
            as_fast("limiter-2", "2 threads, tokens to spare", both!(|L| shared::<L>(2))),
            as_fast("limiter-8", "8 threads, tokens to spare", both!(|L| shared::<L>(8))),
            as_fast("limiter-2-dry", "2 threads, overloaded", both!(|L| overloaded::<L>(2))),
            as_fast("limiter-8-dry", "8 threads, overloaded", both!(|L| overloaded::<L>(8))),
        ],
    }
}

fn keys() -> Section {
    // The aim, and the floor of 0.8 of its speed.
    let faster = || [AheadOf(GOVERNOR), Within(1.25, GOVERNOR)];
    Section {
        heading: "Rate limiters per key, in ns per `try_acquire`",
        layout: Layout::Comparison { charted: false },
        benchmarks: vec![
            row("keys-new", "A million new keys", faster(), both!(|L| new_keys::<L>(1_000_000))),
            row("keys-hot", "1,000 hot keys on 2 threads", faster(), both!(|L| hot_keys::<L>())),
        ],
    }
}

fn growth() -> Section {
    // In proportion is 10. The margin is for caches, and for tables that grow by doubling.
    let linear = || AtMost(20.0).in_column(2);
    Section {
        heading: "Growth with ten times the keys",
        layout: Layout::Profile {
            columns: &["100,000, per key", "1,000,000, per key", "Total, larger ÷ smaller"],
        },
        benchmarks: vec![
            Benchmark {
                key: "keys-growth",
                title: "Nanoseconds to admit new `u64` keys",
                targets: vec![linear()],
                entries: both!(|L| at_two_sizes(100_000, new_keys::<L>)),
            },
            Benchmark {
                key: "keys-bytes",
                title: "Bytes to remember `u64` keys",
                targets: vec![Within(2.0, GOVERNOR).in_column(1), linear()],
                entries: both!(|L| at_two_sizes(100_000, bytes_per_key::<L>)),
            },
        ],
    }
}
