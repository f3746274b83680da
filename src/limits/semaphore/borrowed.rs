//! Acquiring permits through a reference.

use core::fmt;

use super::permit::Permit;
use super::{AcquireError, Semaphore, TryAcquireError};
use crate::Acquire;
use crate::synchronizer::Via;
use crate::wait::wrap_wait;

impl Semaphore {
    /// Waits for one permit, as [`acquire_many`](Self::acquire_many) does for several.
    #[inline]
    pub fn acquire(&self) -> SemaphoreAcquire<'_> {
        self.acquire_many(1)
    }

    /// Waits until `permits` are free, and takes them all at once. A request for none does not wait.
    ///
    /// # Errors
    ///
    /// If the semaphore is closed, before or during the wait.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. Permits that it had been handed go to
    /// the next waiters.
    ///
    /// # Fairness
    ///
    /// Waiters are served in the order of their first poll, so a large request holds up smaller
    /// ones behind it. Under [`Barging`](crate::Fairness::Barging), a bounded number of newcomers
    /// may go first.
    ///
    /// # Panics
    ///
    /// If `permits` is above [`MAX_PERMITS`](Self::MAX_PERMITS), or the wait is polled after it
    /// finished.
    #[inline]
    #[track_caller]
    pub fn acquire_many(&self, permits: u32) -> SemaphoreAcquire<'_> {
        SemaphoreAcquire { wait: Permit::acquire(self, permits) }
    }

    /// Takes one permit, as [`try_acquire_many`](Self::try_acquire_many) does for several.
    #[inline]
    pub fn try_acquire(&self) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        self.try_acquire_many(1)
    }

    /// Takes `permits` if [`acquire_many`](Self::acquire_many) would not wait.
    ///
    /// # Errors
    ///
    /// If the semaphore is closed, too few permits are free, or others are waiting.
    #[inline]
    #[track_caller]
    pub fn try_acquire_many(&self, permits: u32) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        Permit::try_acquire(self, permits).map(SemaphorePermit)
    }

    /// tokio's spelling of `acquire().block()`.
    #[cfg(feature = "std")]
    pub fn blocking_acquire(&self) -> Result<SemaphorePermit<'_>, AcquireError> {
        self.acquire().block()
    }

    /// tokio's spelling of `acquire_many(permits).block()`.
    #[cfg(feature = "std")]
    pub fn blocking_acquire_many(&self, permits: u32) -> Result<SemaphorePermit<'_>, AcquireError> {
        self.acquire_many(permits).block()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Semaphore::acquire_many`], which states its cancel safety, fairness
    /// and panics.
    ///
    /// ```
    /// let semaphore = aqs::Semaphore::new(3);
    /// assert_eq!(semaphore.acquire_many(2).block().unwrap().num_permits(), 2);
    /// ```
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct SemaphoreAcquire<'a> {
        #[pin]
        wait: Acquire<Via<&'a Semaphore>>,
    }
}

wrap_wait!(
    impl['a] SemaphoreAcquire<'a> => Result<SemaphorePermit<'a>, AcquireError>,
    |_, outcome| Permit::acquired(outcome).map(SemaphorePermit),
);

/// Permits from a [`Semaphore`], which go back when this is dropped.
///
/// ```
/// let semaphore = aqs::Semaphore::new(3);
/// let mut permits = semaphore.try_acquire_many(3).unwrap();
/// drop(permits.split(1));
/// assert_eq!((permits.num_permits(), semaphore.available_permits()), (2, 1));
/// ```
#[must_use = "the permits go back as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct SemaphorePermit<'a>(Permit<&'a Semaphore>);

impl<'a> SemaphorePermit<'a> {
    /// Uses the permits up instead of giving them back.
    pub fn forget(self) {
        self.0.forget();
    }

    /// Takes over `other`'s permits.
    ///
    /// # Panics
    ///
    /// If `other` is from another semaphore, or the sum is above [`Semaphore::MAX_PERMITS`].
    /// `other` then goes back to its semaphore.
    #[track_caller]
    pub fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
    }

    /// Moves `permits` of these into a permit of their own, if there are that many.
    pub fn split(&mut self, permits: usize) -> Option<Self> {
        self.0.split(permits).map(Self)
    }

    /// How many permits this holds.
    pub fn num_permits(&self) -> usize {
        self.0.count()
    }

    /// The semaphore that they came from.
    pub fn semaphore(&self) -> &'a Semaphore {
        self.0.semaphore()
    }
}

impl fmt::Debug for SemaphorePermit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.debug(f, "SemaphorePermit")
    }
}
