//! Requests through a server on loopback.

use std::convert::identity;

use super::{Layout, Section, comparisons::row};
use crate::{
    contestants::{AQS, Id, Order},
    measure::Entry,
    target::Bound::Within,
    workloads::servers::{requests, with_aqs, with_tower_governor},
};

const TOWER_GOVERNOR: &str = "tower_governor";
const NO_LIMIT: &str = "no-limit";

pub fn sections() -> Vec<Section> {
    // Nobody waits, so fairness does not come into it.
    let id = |name| Id { name, order: Order::Baseline };
    let entries = vec![
        Entry { id: id(AQS), run: || requests(with_aqs).into() },
        Entry { id: id(TOWER_GOVERNOR), run: || requests(with_tower_governor).into() },
        Entry { id: id(NO_LIMIT), run: || requests(identity).into() },
    ];
    vec![Section {
        heading: "A server on loopback",
        layout: Layout::Profile { columns: &["ns per request", "Requests a second"] },
        benchmarks: vec![row(
            "server-per-key",
            "axum on one thread, limited per key: 16 connections and 1,000 keys",
            [Within(1.0, TOWER_GOVERNOR), Within(1.05, NO_LIMIT)],
            entries,
        )],
    }]
}
