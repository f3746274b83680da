//! Points in time, as plain numbers.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// Shared, so that making a clock need not read the time, and can be `const`.
pub(super) static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Nanoseconds since the first reading of the clock in this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) u64);

impl Moment {
    pub(super) fn instant(self) -> Instant {
        *ORIGIN + Duration::from_nanos(self.0)
    }
}

/// Reads the clock that a [`Sleep`](super::Sleep) follows.
#[allow(dead_code, reason = "for leases")]
pub(crate) fn now() -> Moment {
    Moment(ORIGIN.elapsed().as_nanos() as u64)
}
