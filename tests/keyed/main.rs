//! Locks and limits per key.

#![cfg(all(feature = "keyed", not(aqs_loom)))]

#[path = "../common/mod.rs"]
mod common;
#[path = "../behaviour/limits/hooks.rs"]
mod hooks;

#[cfg(feature = "tokio")]
mod budget;
mod controls;
mod flights;
mod forgetting;
mod holds;
mod hostile;
mod memory;
mod model;
mod rates;

use std::time::Duration;

use aqs::{KeyedRateLimiter, ManualClock, Rate, TryRateError};

const SECOND: Duration = Duration::from_secs(1);

/// One token a second for each key, with a burst of five.
fn slow<K>() -> (KeyedRateLimiter<K, ManualClock>, ManualClock) {
    let clock = ManualClock::new();
    (KeyedRateLimiter::with_clock(Rate::per_second(1).with_burst(5), clock.clone()), clock)
}

fn limited(retry_after: Duration) -> Result<(), TryRateError> {
    Err(TryRateError::RateLimited { retry_after })
}
