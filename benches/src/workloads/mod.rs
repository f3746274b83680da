//! The workloads. Each is written once, checks its own result, and unless it says otherwise
//! returns nanoseconds per operation.

pub mod adaptive;
pub mod by_hand;
pub mod contended;
pub mod coordination;
pub mod executor;
pub mod footprint;
pub mod gate;
pub mod keys;
pub mod limiting;
pub mod one_task;
pub mod polling;
pub mod requests;
pub mod saturated;
pub mod servers;
pub mod sharing;
pub mod timers;

use std::time::Instant;

/// Nanoseconds since `start`, for each of `operations`.
fn nanos_each(start: Instant, operations: u64) -> f64 {
    start.elapsed().as_nanos() as f64 / operations as f64
}
