//! Acquiring permits through a reference.

use super::permit::{Permit, permit_methods};
use super::{AcquireError, Semaphore, TryAcquireError};
use crate::Acquire;
use crate::hooks::Site;
use crate::meter::Metered;
use crate::synchronizer::Via;
use crate::wait::wrap_wait;

impl Semaphore {
    /// Waits for one permit. In every other way, including cancel safety, fairness and panics, this
    /// is the same as [`acquire_many`](Self::acquire_many).
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> SemaphoreAcquire<'_> {
        self.acquire_many(1)
    }

    /// Waits until `permits` are free, and takes them all at once. A request for zero permits does
    /// not wait.
    ///
    /// # Errors
    ///
    /// If the semaphore is closed, before or during the wait.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. If the wait had been handed permits,
    /// they go to the next waiters.
    ///
    /// # Fairness
    ///
    /// Waiters are served in the order of their first poll, so a large request holds up smaller
    /// ones behind it. Under [`Barging`](crate::Fairness::Barging), a bounded number of newcomers
    /// may go first. Under [`Leased`](crate::Fairness::Leased), others may pass a wait that is not
    /// being polled.
    ///
    /// # Panics
    ///
    /// If `permits` is above [`MAX_PERMITS`](Self::MAX_PERMITS), or the wait is polled after it
    /// finished.
    #[inline]
    #[track_caller]
    pub fn acquire_many(&self, permits: u32) -> SemaphoreAcquire<'_> {
        SemaphoreAcquire { wait: Permit::acquire(Site::caller(), self, permits) }
    }

    /// As [`try_acquire_many`](Self::try_acquire_many), for one permit.
    #[inline]
    #[track_caller]
    pub fn try_acquire(&self) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        self.try_acquire_many(1)
    }

    /// Takes `permits` if [`acquire_many`](Self::acquire_many) would not wait.
    ///
    /// # Errors
    ///
    /// If the semaphore is closed, if too few permits are free, or if the request would have to
    /// queue behind other waiters.
    ///
    /// # Panics
    ///
    /// If `permits` is above [`MAX_PERMITS`](Self::MAX_PERMITS), which a `u32` cannot be on a
    /// 64-bit target.
    #[inline]
    #[track_caller]
    pub fn try_acquire_many(&self, permits: u32) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        Permit::try_acquire(self, permits).map(SemaphorePermit)
    }

    /// tokio's spelling of `acquire().block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, if called inside a runtime's task or `block_on`. tokio's method
    /// panics there too.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_acquire(&self) -> Result<SemaphorePermit<'_>, AcquireError> {
        crate::runtime::assert_may_block();
        self.acquire().block()
    }

    /// tokio's spelling of `acquire_many(permits).block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, if called inside a runtime's task or `block_on`. tokio's method
    /// panics there too.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_acquire_many(&self, permits: u32) -> Result<SemaphorePermit<'_>, AcquireError> {
        crate::runtime::assert_may_block();
        self.acquire_many(permits).block()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Semaphore::acquire_many`], which states its cancel safety, fairness
    /// and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct SemaphoreAcquire<'a> {
        #[pin]
        wait: Metered<Acquire<Via<&'a Semaphore>>>,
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

permit_methods!(SemaphorePermit<'_>);

impl<'a> SemaphorePermit<'a> {
    /// The semaphore that the permits came from.
    pub fn semaphore(&self) -> &'a Semaphore {
        self.0.semaphore()
    }
}
