//! What the test suites share: waits polled by hand, a watchdog, and small policies.

#![allow(dead_code, reason = "each suite uses a part of this")]

mod leasing;
mod policies;
mod probe;
mod watchdog;

use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

#[allow(unused_imports, reason = "each suite uses a part of this")]
pub use {leasing::*, policies::*, probe::*, watchdog::*};

pub const FAIRNESSES: [aqs::Fairness; 2] = [aqs::Fairness::Fifo, aqs::Fairness::Barging];

/// Long enough that only a lost wake-up reaches it, even under a sanitizer on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(if cfg!(miri) { 3600 } else { 60 });

/// `full`, or `small` under Miri, which is about a thousand times slower.
pub const fn scaled(full: usize, small: usize) -> usize {
    if cfg!(miri) { small } else { full }
}

/// Asserts that `action` panics with a message that contains `expected`.
#[track_caller]
pub fn assert_panics<T>(expected: &str, action: impl FnOnce() -> T) {
    let Err(payload) = panic::catch_unwind(AssertUnwindSafe(action)) else {
        panic!("expected a panic about {expected:?}");
    };
    let owned = payload.downcast_ref::<String>().map(String::as_str);
    let message = owned.or(payload.downcast_ref::<&str>().copied()).unwrap_or_default();
    assert!(message.contains(expected), "expected a panic about {expected:?}, got {message:?}");
}
