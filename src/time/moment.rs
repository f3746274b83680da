//! Points in time, as plain numbers.

use core::time::Duration;

use super::racy::Racy;
use super::{Instant, host, platform};

/// Nanoseconds since the origin. Arithmetic saturates at [`NEVER`](Self::NEVER), 584 years on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) u64);

impl Moment {
    pub(super) const NEVER: Self = Self(u64::MAX);

    #[inline]
    pub(super) fn from_origin(elapsed: Duration) -> Self {
        Self(nanos(elapsed))
    }

    #[inline]
    pub(super) fn of(instant: Instant) -> Self {
        Self::from_origin(instant.saturating_duration_since(origin()))
    }

    #[inline]
    pub(super) fn plus(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }

    /// Zero if `earlier` is not.
    pub(super) fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

#[inline]
pub(super) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Reads the clock that a [`Sleep`](super::Sleep) follows.
#[inline]
pub(crate) fn now() -> Moment {
    Moment::from_origin(elapsed(host::read))
}

/// Reads the real clock, even inside a runtime.
pub(super) fn real_now() -> Moment {
    Moment::from_origin(elapsed(platform::read))
}

/// Fixes the origin before it reads, or the first reading would lie before it.
#[inline]
pub(super) fn elapsed(read: impl FnOnce() -> Instant) -> Duration {
    let origin = origin();
    read().saturating_duration_since(origin)
}

/// Shared, so that making a clock need not read the time, and can be `const`. It comes from the
/// real clock, because a paused one may be hours ahead and would stop time for everyone else.
#[inline]
pub(super) fn origin() -> Instant {
    static ORIGIN: Racy<Instant> = Racy::new();
    *ORIGIN.get_or_init(|| {
        let now = platform::read();
        now.checked_sub(host::LAG).unwrap_or(now)
    })
}
