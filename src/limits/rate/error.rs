//! Why a rate limiter gave no tokens.

use core::fmt;
use core::time::Duration;

/// Why a wait on a [`RateLimiter`](crate::RateLimiter) failed.
///
/// ```
/// use aqs::{Rate, RateError, RateLimiter};
///
/// let limiter = RateLimiter::new(Rate::per_second(10));
/// assert_eq!(limiter.acquire_many(11).block(), Err(RateError::ExceedsBurst));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RateError {
    /// The limiter has been closed.
    Closed,
    /// The request is for more tokens than the bucket can hold.
    ExceedsBurst,
    /// The key is new, and the keyed limiter is at its bound on keys. Every key that it looked at
    /// has a waiter, a reservation or a pause.
    TooManyKeys,
}

impl fmt::Display for RateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        TryRateError::from(*self).fmt(f)
    }
}

impl core::error::Error for RateError {}

/// Why a [`RateLimiter`](crate::RateLimiter) gave no tokens at once, or within a time limit.
///
/// ```
/// use aqs::{ManualClock, Rate, RateLimiter, TryRateError};
/// use std::time::Duration;
///
/// let limiter = RateLimiter::with_clock(Rate::per_second(10), ManualClock::new());
/// limiter.try_acquire_many(10).unwrap();
/// let retry_after = Duration::from_millis(300);
/// assert_eq!(limiter.try_acquire_many(3), Err(TryRateError::RateLimited { retry_after }));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TryRateError {
    /// The limiter has been closed.
    Closed,
    /// The request is for more tokens than the bucket can hold.
    ExceedsBurst,
    /// There are too few tokens beyond those that waiters want, or the limiter is paused.
    RateLimited {
        /// How long it takes to earn the tokens for all who wait and for this request. It is never
        /// zero, and it reserves nothing.
        retry_after: Duration,
    },
    /// The key is new, and the keyed limiter is at its bound on keys. Every key that it looked at
    /// has a waiter, a reservation or a pause.
    TooManyKeys,
}

impl TryRateError {
    /// How long to wait before trying again, or `None` if no wait is known to help.
    pub const fn retry_after(self) -> Option<Duration> {
        match self {
            Self::RateLimited { retry_after } => Some(retry_after),
            Self::Closed | Self::ExceedsBurst | Self::TooManyKeys => None,
        }
    }
}

impl From<RateError> for TryRateError {
    #[inline]
    fn from(error: RateError) -> Self {
        match error {
            RateError::Closed => Self::Closed,
            RateError::ExceedsBurst => Self::ExceedsBurst,
            RateError::TooManyKeys => Self::TooManyKeys,
        }
    }
}

impl fmt::Display for TryRateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed => f.write_str("the rate limiter is closed"),
            Self::ExceedsBurst => f.write_str("the request is larger than the rate's burst"),
            Self::TooManyKeys => f.write_str("the rate limiter has no room for another key"),
            Self::RateLimited { retry_after } => {
                write!(f, "rate limited: retry after {retry_after:?}")
            }
        }
    }
}

impl core::error::Error for TryRateError {}
