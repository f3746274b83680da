//! Adaptive bulkheads on a clock that the test moves.

#![allow(dead_code, reason = "each suite uses a part of this")]

use std::time::Duration;

use aqs::{AdaptiveBulkhead, ManualClock};

pub const SECOND: Duration = Duration::from_secs(1);
pub const MILLISECOND: Duration = Duration::from_millis(1);

pub type Manual = AdaptiveBulkhead<ManualClock>;

/// A bulkhead with a patience of one second.
pub fn adaptive() -> (Manual, ManualClock) {
    let clock = ManualClock::new();
    (AdaptiveBulkhead::with_clock(SECOND, clock.clone()), clock)
}

/// As `adaptive`, with a limit that cannot move.
pub fn fixed(limit: usize) -> (Manual, ManualClock) {
    let (bulkhead, clock) = adaptive();
    (bulkhead.with_limits(limit..=limit), clock)
}

pub fn counts<C>(bulkhead: &AdaptiveBulkhead<C>) -> (usize, usize) {
    (bulkhead.running(), bulkhead.waiting())
}
