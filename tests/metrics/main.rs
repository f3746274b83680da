//! What limits report, as the real Prometheus exporter shows it.

#![cfg(all(feature = "metrics", feature = "http", not(aqs_loom), not(miri)))]

#[path = "../common/mod.rs"]
mod common;
#[path = "../../examples/http_gateway.rs"]
mod example;

mod layers;
mod limits;
mod recorders;
mod scrape;
mod storm;

/// The example installs the global recorder. Every other test has a recorder of its own.
#[test]
fn the_example_reads_its_own_scrape_after_a_known_load() {
    common::bounded(|| example::main().unwrap());
}
