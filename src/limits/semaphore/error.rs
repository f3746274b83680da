//! Why a semaphore gave no permit.

use core::fmt;

use crate::Refusal;

/// The error of a wait on a [`Semaphore`](crate::Semaphore) that has been closed.
///
/// ```
/// let semaphore = aqs::Semaphore::new(1);
/// semaphore.close();
/// assert_eq!(semaphore.acquire().block().unwrap_err().to_string(), "semaphore closed");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AcquireError(pub(super) ());

impl fmt::Display for AcquireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        TryAcquireError::Closed.fmt(f)
    }
}

impl core::error::Error for AcquireError {}

/// Why a [`Semaphore`](crate::Semaphore) gave no permit at once.
///
/// ```
/// use aqs::{Semaphore, TryAcquireError};
///
/// assert_eq!(Semaphore::new(0).try_acquire().unwrap_err(), TryAcquireError::NoPermits);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TryAcquireError {
    /// The semaphore has been closed.
    Closed,
    /// Too few permits are free, or others are waiting for them.
    NoPermits,
}

impl TryAcquireError {
    #[inline]
    pub(super) const fn of(refusal: Refusal) -> Self {
        match refusal {
            Refusal::WouldWait => Self::NoPermits,
            Refusal::Rejected(_) => Self::Closed,
        }
    }
}

impl fmt::Display for TryAcquireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Closed => "semaphore closed",
            Self::NoPermits => "no permits available",
        })
    }
}

impl core::error::Error for TryAcquireError {}
