//! Time that needs no runtime.

mod bell;
mod clock;
mod manual;
mod moment;
mod schedule;
mod sleep;
mod timer;

pub use clock::{Clock, MonotonicClock};
pub use manual::ManualClock;
#[allow(unused_imports, reason = "for leases")]
pub(crate) use moment::{Moment, now};
pub(crate) use sleep::Sleep;
