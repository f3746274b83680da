//! The watermark, shared fetches and the keyed locks, each with few and with many tasks.

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{ASYNCBAND, LOCKABLE, TOKIO, entries},
    target::Bound::Times,
    workloads::sharing::{group_commit, one_key, shared_fetch, two_keys},
};

type Watch = tokio::sync::watch::Sender<u64>;
type Flights = aqs::SingleFlight<u64, u64>;
type Group = asyncband::singleflight::Group<u64, u64>;
type Pool = lockable::LockPool<u64>;

/// The rows for so many tasks.
macro_rules! rows {
    ($tasks:literal, $words:literal) => {
        vec![
            row(
                concat!("sharing-watermark-tenth-", $tasks),
                concat!("`Watermark`, a tenth of ", $words, " due at each step"),
                [Times(1.0, TOKIO)],
                entries!([aqs::Watermark, Watch], |W| group_commit::<W>($tasks, $tasks / 10)),
            ),
            row(
                concat!("sharing-watermark-all-", $tasks),
                concat!("`Watermark`, all of ", $words, " due at each step"),
                [Times(1.0, TOKIO)],
                entries!([aqs::Watermark, Watch], |W| group_commit::<W>($tasks, $tasks)),
            ),
            row(
                concat!("sharing-flight-one-step-", $tasks),
                concat!("`SingleFlight`, ", $words, " and a fetch that waits once"),
                [Times(1.0, ASYNCBAND)],
                entries!([Flights, Group], |F| shared_fetch::<F, 1>($tasks)),
            ),
            row(
                concat!("sharing-flight-five-steps-", $tasks),
                concat!("`SingleFlight`, ", $words, " and a fetch that waits five times"),
                [Times(1.0, ASYNCBAND)],
                entries!([Flights, Group], |F| shared_fetch::<F, 5>($tasks)),
            ),
            row(
                concat!("sharing-keyed-write-", $tasks),
                concat!("`KeyedRwLock::write`, ", $words, " on 100 keys"),
                [Times(1.0, LOCKABLE)],
                entries!([aqs::KeyedRwLock<u64>, Pool], |L| one_key::<L>($tasks)),
            ),
            row(
                concat!("sharing-keyed-many-", $tasks),
                concat!("`lock_many` of two keys, ", $words, " on 100 keys"),
                [Times(1.0, LOCKABLE)],
                entries!([aqs::KeyedMutex<u64>, Pool], |L| two_keys::<L>($tasks)),
            ),
        ]
    };
}

pub fn section() -> Section {
    let mut benchmarks = rows!(10, "10 tasks");
    benchmarks.extend(rows!(10000, "10,000 tasks"));
    Section {
        heading: "Sharing a log, a fetch or keys, in ns per wait",
        layout: Layout::Comparison { charted: false },
        benchmarks,
    }
}
