//! Time that needs no runtime.

mod bell;
mod clock;
mod manual;
mod schedule;
mod sleep;
mod timer;

pub use clock::{Clock, MonotonicClock};
pub use manual::ManualClock;
pub(crate) use sleep::Sleep;
