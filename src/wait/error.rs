//! The one error of a wait that can both fail and give up.

use core::convert::Infallible;
use core::fmt;

use super::Interrupted;

/// The error of a wait that can end badly in more than one way.
///
/// ```
/// use aqs::{Bulkhead, BulkheadError, WaitError};
/// use std::time::Duration;
///
/// let bulkhead = Bulkhead::new(1, 0);
/// let _running = bulkhead.try_acquire().unwrap();
/// let refused = bulkhead.acquire().timeout(Duration::from_secs(1)).block();
/// assert_eq!(refused.unwrap_err(), WaitError::Failed(BulkheadError::Full));
/// ```
///
/// `timeout`, `deadline` and `until` give this error if the wait can also fail by itself, or if the
/// wait already has one of those limits. So one `?` stops at every bad end.
///
/// `E` is the wait's own error, or [`Infallible`] if the wait has none. `K` is the guard that a
/// condition wait or an upgrade was given. A value that can hold a guard is not an
/// [`Error`](core::error::Error), so that `?` cannot carry the lock off by accident.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum WaitError<E, K = ()> {
    /// The wait failed, as it would have with no limit.
    Failed(E),
    /// The wait's time ran out.
    TimedOut(K),
    /// The signal that was given to `until` came first.
    Interrupted(K),
}

impl<E: fmt::Debug, K> fmt::Debug for WaitError<E, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(error) => f.debug_tuple("Failed").field(error).finish(),
            Self::TimedOut(_) => f.write_str("TimedOut"),
            Self::Interrupted(_) => f.write_str("Interrupted"),
        }
    }
}

impl<E: fmt::Display, K> fmt::Display for WaitError<E, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(error) => error.fmt(f),
            Self::TimedOut(_) => f.write_str(TIMED_OUT),
            Self::Interrupted(_) => Interrupted(()).fmt(f),
        }
    }
}

pub(super) const TIMED_OUT: &str = "the wait timed out";

/// `Failed` prints its error, so that error is not also its source.
impl<E: core::error::Error> core::error::Error for WaitError<E> {
    fn source(&self) -> Option<&(dyn core::error::Error + 'static)> {
        match self {
            Self::Failed(error) => error.source(),
            Self::TimedOut(()) | Self::Interrupted(()) => None,
        }
    }
}

/// The kind is `TimedOut` or `Other`. It is never `Interrupted`, which callers take as leave to retry.
#[cfg(feature = "std")]
impl<E: core::error::Error + Send + Sync + 'static> From<WaitError<E>> for std::io::Error {
    fn from(error: WaitError<E>) -> Self {
        match error {
            WaitError::TimedOut(()) => Self::new(std::io::ErrorKind::TimedOut, error),
            WaitError::Failed(_) | WaitError::Interrupted(()) => Self::other(error),
        }
    }
}

/// The error of a wait that has a limit. No other crate can name this trait.
pub trait Limited {
    /// The error of the wait inside the limit, if that wait has an error of this crate.
    type Cause;
    type Kept;

    fn into_wait_error(self) -> WaitError<Self::Cause, Self::Kept>;
}

#[cfg(feature = "std")]
impl<K> Limited for super::TimedOut<K> {
    type Cause = Infallible;
    type Kept = K;

    #[inline]
    fn into_wait_error(self) -> WaitError<Infallible, K> {
        WaitError::TimedOut(self.0)
    }
}

impl<K> Limited for Interrupted<K> {
    type Cause = Infallible;
    type Kept = K;

    #[inline]
    fn into_wait_error(self) -> WaitError<Infallible, K> {
        WaitError::Interrupted(self.0)
    }
}

impl<E, K> Limited for WaitError<E, K> {
    type Cause = E;
    type Kept = K;

    #[inline]
    fn into_wait_error(self) -> Self {
        self
    }
}

/// The error of a limit alone, as the error of a wait that could also have failed with an `E`.
#[inline]
pub(super) fn gave_up<E, L: Limited<Cause = Infallible>>(limit: L) -> WaitError<E, L::Kept> {
    match limit.into_wait_error() {
        WaitError::TimedOut(kept) => WaitError::TimedOut(kept),
        WaitError::Interrupted(kept) => WaitError::Interrupted(kept),
    }
}
