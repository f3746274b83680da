//! Acquiring permits through an `Arc`.

use alloc::sync::Arc;

use super::permit::{Permit, permit_methods};
use super::{AcquireError, Semaphore, TryAcquireError};
use crate::Acquire;
use crate::hooks::Site;
use crate::meter::Metered;
use crate::synchronizer::Via;
use crate::wait::wrap_wait;

impl Semaphore {
    /// As [`acquire`](Self::acquire), with a wait and a permit that own the `Arc`.
    #[inline]
    #[track_caller]
    pub fn acquire_owned(self: Arc<Self>) -> OwnedSemaphoreAcquire {
        self.acquire_many_owned(1)
    }

    /// As [`acquire_many`](Self::acquire_many), with a wait and a permit that own the `Arc`. Its
    /// errors, cancel safety, fairness and panics are the same.
    #[inline]
    #[track_caller]
    pub fn acquire_many_owned(self: Arc<Self>, permits: u32) -> OwnedSemaphoreAcquire {
        OwnedSemaphoreAcquire { wait: Permit::acquire(Site::caller(), self, permits) }
    }

    /// As [`try_acquire`](Self::try_acquire), with a permit that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        self.try_acquire_many_owned(1)
    }

    /// As [`try_acquire_many`](Self::try_acquire_many), with a permit that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_acquire_many_owned(
        self: Arc<Self>,
        permits: u32,
    ) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        Permit::try_acquire(self, permits).map(OwnedSemaphorePermit)
    }

    /// tokio's spelling of `acquire_owned().block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, if called inside a runtime's task or `block_on`. tokio's method
    /// panics there too.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, AcquireError> {
        crate::runtime::assert_may_block();
        self.acquire_owned().block()
    }

    /// tokio's spelling of `acquire_many_owned(permits).block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, if called inside a runtime's task or `block_on`. tokio's method
    /// panics there too.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_acquire_many_owned(
        self: Arc<Self>,
        permits: u32,
    ) -> Result<OwnedSemaphorePermit, AcquireError> {
        crate::runtime::assert_may_block();
        self.acquire_many_owned(permits).block()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Semaphore::acquire_many_owned`]. [`Semaphore::acquire_many`] states
    /// its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedSemaphoreAcquire {
        #[pin]
        pub(super) wait: Metered<Acquire<Via<Arc<Semaphore>>>>,
    }
}

wrap_wait!(
    impl[] OwnedSemaphoreAcquire => Result<OwnedSemaphorePermit, AcquireError>,
    |_, outcome| Permit::acquired(outcome).map(OwnedSemaphorePermit),
);

/// A [`SemaphorePermit`](crate::SemaphorePermit) that owns an `Arc` of its [`Semaphore`]. The
/// permits go back when this is dropped.
///
/// ```
/// use std::sync::Arc;
///
/// let semaphore = Arc::new(aqs::Semaphore::new(1));
/// let permit = Arc::clone(&semaphore).try_acquire_owned().unwrap();
/// std::thread::spawn(move || drop(permit));
/// assert!(semaphore.acquire().block().is_ok());
/// ```
#[must_use = "the permits go back as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedSemaphorePermit(Permit<Arc<Semaphore>>);

permit_methods!(OwnedSemaphorePermit);

impl OwnedSemaphorePermit {
    /// The semaphore that the permits came from.
    pub fn semaphore(&self) -> &Arc<Semaphore> {
        self.0.semaphore()
    }
}
