//! Why a limited service was not called.

use core::fmt;
use core::time::Duration;

use crate::{BulkheadError, TimedOut, TryRateError};

/// Why a [`LimitService`](crate::LimitService) did not call its inner service. It comes inside
/// tower's `BoxError`.
///
/// ```
/// use aqs::LimitError;
///
/// fn status(error: tower::BoxError) -> u16 {
///     match error.downcast_ref() {
///         Some(LimitError::RateLimited { .. }) => 429,
///         Some(_) => 503,
///         None => 500,
///     }
/// }
///
/// assert_eq!(status(LimitError::Full.into()), 503);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LimitError {
    /// The request would have had to wait too long for a token.
    RateLimited {
        /// How long it would have had to wait.
        retry_after: Duration,
    },
    /// The bulkhead had no room for it to run or to wait.
    Full,
    /// It waited for as long as the layer's timeout.
    TimedOut,
    /// The limiter or the bulkhead has been closed.
    Closed,
}

impl LimitError {
    pub(super) const fn of_bulkhead(error: BulkheadError) -> Self {
        match error {
            BulkheadError::Full => Self::Full,
            BulkheadError::Closed => Self::Closed,
        }
    }

    /// A layer has no keys, and asks for one token, which every burst holds.
    pub(super) const fn of_limiter(error: TryRateError) -> Self {
        match error.retry_after() {
            Some(retry_after) => Self::RateLimited { retry_after },
            None => Self::Closed,
        }
    }
}

impl fmt::Display for LimitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::RateLimited { retry_after } => TryRateError::RateLimited { retry_after }.fmt(f),
            Self::Full => BulkheadError::Full.fmt(f),
            Self::TimedOut => TimedOut(()).fmt(f),
            Self::Closed => f.write_str("the service is closed"),
        }
    }
}

impl core::error::Error for LimitError {}
