//! The bulkhead that finds its own limit.

#![cfg(all(feature = "std", not(aqs_loom)))]

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/adaptive.rs"]
mod fixtures;

#[cfg(feature = "diagnostics")]
mod diagnostics;
mod goodput;
mod harm;
mod hostile;
mod limit;
mod memory;
mod probes;
mod random;
mod residents;
mod runtimes;
#[allow(dead_code, reason = "the manual's tables and chart use the rest")]
mod simulation;
mod tenants;
mod waits;

use fixtures::*;
