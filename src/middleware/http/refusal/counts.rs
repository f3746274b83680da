//! What became of the requests.

use super::HttpRefusal;

/// How many requests an [`HttpLimitLayer`](crate::HttpLimitLayer) has admitted, and how many it has
/// refused for each [reason](HttpRefusal).
///
/// ```
/// let counts = aqs::HttpLimitLayer::new().counts();
/// assert_eq!((counts.admitted, counts.refused()), (0, 0));
/// ```
///
/// The counts only grow. A request is in none of them while it waits, nor if it is dropped meanwhile
/// or the inner `poll_ready` fails. A slow upload that is refused midway counts both as admitted and
/// as refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct HttpLimitCounts {
    /// Passed to the inner service.
    pub admitted: u64,
    /// Refused as [`HttpRefusal::Unauthorized`].
    pub unauthorized: u64,
    /// Refused as [`HttpRefusal::KeyRateLimited`].
    pub key_rate_limited: u64,
    /// Refused as [`HttpRefusal::RateLimited`].
    pub rate_limited: u64,
    /// Refused as [`HttpRefusal::TooManyKeys`].
    pub too_many_keys: u64,
    /// Refused as [`HttpRefusal::Full`].
    pub full: u64,
    /// Refused as [`HttpRefusal::TimedOut`].
    pub timed_out: u64,
    /// Refused as [`HttpRefusal::Closed`].
    pub closed: u64,
    /// Refused as [`HttpRefusal::KeyFull`].
    pub key_full: u64,
    /// Refused as [`HttpRefusal::TooCostly`].
    pub too_costly: u64,
    /// Refused as [`HttpRefusal::Unavailable`].
    pub unavailable: u64,
    /// Would have been refused by a [dry run](crate::HttpLimitLayer::dry_run). A request counts once
    /// for each such limit.
    pub would_refuse: u64,
}

impl HttpLimitCounts {
    /// Refused for any reason.
    pub const fn refused(&self) -> u64 {
        let for_rate = self.key_rate_limited + self.rate_limited + self.too_costly;
        let for_load = self.too_many_keys + self.key_full + self.full + self.timed_out;
        self.unauthorized + for_rate + for_load + self.closed + self.unavailable
    }

    pub(crate) fn count(&mut self, refusal: HttpRefusal) {
        *match refusal {
            HttpRefusal::Unauthorized => &mut self.unauthorized,
            HttpRefusal::KeyRateLimited { .. } => &mut self.key_rate_limited,
            HttpRefusal::RateLimited { .. } => &mut self.rate_limited,
            HttpRefusal::TooManyKeys => &mut self.too_many_keys,
            HttpRefusal::Full => &mut self.full,
            HttpRefusal::TimedOut => &mut self.timed_out,
            HttpRefusal::Closed => &mut self.closed,
            HttpRefusal::KeyFull => &mut self.key_full,
            HttpRefusal::TooCostly => &mut self.too_costly,
            HttpRefusal::Unavailable => &mut self.unavailable,
        } += 1;
    }
}
