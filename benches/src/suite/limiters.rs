//! Rate limiters: alone, shared between threads, per key, and with a backlog.

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{GOVERNOR, Governor, LEAKY_BUCKET, entries},
    measure::Benchmark,
    target::Bound::{AheadOf, AtMost, Times, Within},
    workloads::{
        coordination::at_two_sizes,
        executor::Tokio,
        keys::{hot_keys, new_keys, overloaded, shared, spent_keys},
        limiting::{self, acquire, try_acquire},
    },
};

pub const KEY_GROWTH: Layout = Layout::Profile {
    columns: &["100,000, per key", "1,000,000, per key", "Total, larger ÷ smaller"],
};

/// Runs a workload on our limiter and on governor's.
macro_rules! with_governor {
    ($($run:tt)*) => {
        entries!([aqs::RateLimiter, Governor], $($run)*)
    };
}

pub fn sections() -> Vec<Section> {
    vec![requests(), backlog(), growth()]
}

fn requests() -> Section {
    let within = |times| [Within(times, GOVERNOR)];
    let benchmarks = vec![
        row(
            "limiter-try",
            "One task, `try_acquire`",
            within(1.0),
            entries!(limiters, |L| try_acquire::<L>()),
        ),
        row(
            "limiter-acquire",
            "One task, `acquire`",
            [AheadOf(LEAKY_BUCKET)],
            entries!(limiters, |L| acquire::<L>()),
        ),
        row(
            "limiter-2",
            "2 threads, tokens to spare",
            [Times(1.5, GOVERNOR)],
            with_governor!(|L| shared::<L>(2)),
        ),
        row(
            "limiter-2-dry",
            "2 threads, overloaded",
            within(1.0),
            with_governor!(|L| overloaded::<L>(2)),
        ),
        row(
            "limiter-8",
            "8 threads, tokens to spare",
            within(1.0),
            with_governor!(|L| shared::<L>(8)),
        ),
        row(
            "limiter-8-dry",
            "8 threads, overloaded",
            within(1.0),
            with_governor!(|L| overloaded::<L>(8)),
        ),
        row(
            "limiter-keys-hot",
            "1,000 hot keys on 2 threads, admitted",
            within(1.1),
            with_governor!(|L| hot_keys::<L>()),
        ),
        row(
            "limiter-keys-spent",
            "1,000 hot keys on 2 threads, refused",
            within(1.1),
            with_governor!(|L| spent_keys::<L>()),
        ),
        row(
            "limiter-keys-new",
            "A million new keys",
            // The aim, and the floor of 0.8 of its speed.
            [AheadOf(GOVERNOR), Within(1.25, GOVERNOR)],
            with_governor!(|L| new_keys::<L>(1_000_000)),
        ),
    ];
    Section {
        heading: "Rate limiters, in ns per request",
        layout: Layout::Comparison { charted: false },
        benchmarks,
    }
}

fn backlog() -> Section {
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

fn growth() -> Section {
    Section {
        heading: "Growth with ten times the keys",
        layout: KEY_GROWTH,
        benchmarks: vec![Benchmark {
            key: "growth-keys",
            title: "Nanoseconds to admit new `u64` keys",
            // In proportion is 10. The margin is for caches, and for tables that grow by doubling.
            targets: vec![AtMost(20.0).in_column(2)],
            entries: with_governor!(|L| at_two_sizes(100_000, new_keys::<L>)),
        }],
    }
}
