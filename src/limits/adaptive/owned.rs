//! Entering an adaptive bulkhead through an `Arc`.

use alloc::sync::Arc;
use core::fmt;
use core::hash::Hash;

use super::enter::Enter;
use super::permit::Permit;
use super::rule::Outcome;
use super::{AdaptiveBulkhead, Claim};
use crate::meter::{Counted, Metered};
use crate::wait::wrap_wait;
use crate::{BulkheadError, Clock, MonotonicClock};

impl<C: Clock> AdaptiveBulkhead<C> {
    /// As [`acquire`](Self::acquire), with a wait and a permit that own the `Arc`.
    #[inline]
    #[track_caller]
    pub fn acquire_owned(self: Arc<Self>) -> OwnedAdaptiveBulkheadAcquire<C> {
        OwnedAdaptiveBulkheadAcquire::new(Enter::metered(self, Claim::SHARED))
    }

    /// As [`acquire_for`](Self::acquire_for), with a wait and a permit that own the `Arc`. Its
    /// errors, cancel safety, fairness and panics are the same.
    #[inline]
    #[track_caller]
    pub fn acquire_owned_for<T: Hash + ?Sized>(
        self: Arc<Self>,
        tenant: &T,
    ) -> OwnedAdaptiveBulkheadAcquire<C> {
        let claim = self.claim_of(tenant);
        OwnedAdaptiveBulkheadAcquire::new(Enter::metered(self, claim))
    }

    /// As [`try_acquire`](Self::try_acquire), with a permit that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_acquire_owned(
        self: Arc<Self>,
    ) -> Result<OwnedAdaptiveBulkheadPermit<C>, BulkheadError> {
        Permit::try_counted(self, Claim::SHARED).map(OwnedAdaptiveBulkheadPermit)
    }

    /// As [`try_acquire_for`](Self::try_acquire_for), with a permit that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_acquire_owned_for<T: Hash + ?Sized>(
        self: Arc<Self>,
        tenant: &T,
    ) -> Result<OwnedAdaptiveBulkheadPermit<C>, BulkheadError> {
        let claim = self.claim_of(tenant);
        Permit::try_counted(self, claim).map(OwnedAdaptiveBulkheadPermit)
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`AdaptiveBulkhead::acquire_owned_for`].
    /// [`AdaptiveBulkhead::acquire_for`] states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedAdaptiveBulkheadAcquire<C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Metered<Enter<Arc<AdaptiveBulkhead<C>>, C>>,
    }
}

impl<C: Clock> OwnedAdaptiveBulkheadAcquire<C> {
    pub(super) const fn new(wait: Metered<Enter<Arc<AdaptiveBulkhead<C>>, C>>) -> Self {
        Self { wait }
    }

    /// As [`AdaptiveBulkheadAcquire::with_weight`](crate::AdaptiveBulkheadAcquire::with_weight).
    ///
    /// # Panics
    ///
    /// If `weight` is zero.
    #[inline]
    #[track_caller]
    pub fn with_weight(mut self, weight: u32) -> Self {
        self.wait.inner_mut().set_weight(weight);
        self
    }
}

wrap_wait!(
    impl[C: Clock] OwnedAdaptiveBulkheadAcquire<C>
        => Result<OwnedAdaptiveBulkheadPermit<C>, BulkheadError>,
    |_, outcome| outcome.map(OwnedAdaptiveBulkheadPermit),
);

/// As [`AdaptiveBulkheadPermit`](crate::AdaptiveBulkheadPermit), but it keeps its bulkhead alive
/// through an `Arc`.
///
/// ```
/// use std::{sync::Arc, thread, time::Duration};
///
/// let bulkhead = Arc::new(aqs::AdaptiveBulkhead::new(Duration::from_secs(1)));
/// let permit = Arc::clone(&bulkhead).try_acquire_owned().unwrap();
/// thread::spawn(move || permit.succeeded()).join().unwrap();
/// assert_eq!(bulkhead.running(), 0);
/// ```
#[must_use = "the place is given up as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedAdaptiveBulkheadPermit<C: Clock = MonotonicClock>(
    pub(super) Counted<Permit<Arc<AdaptiveBulkhead<C>>, C>>,
);

impl<C: Clock> OwnedAdaptiveBulkheadPermit<C> {
    /// Frees the place, and reports that the backend did the work.
    #[inline]
    pub fn succeeded(self) {
        self.0.into_inner().report(Outcome::Succeeded);
    }

    /// Frees the place, and reports that the backend refused the work or took too long over it.
    #[inline]
    pub fn overloaded(self) {
        self.0.into_inner().report(Outcome::Overloaded);
    }

    /// The bulkhead that it came from.
    pub fn bulkhead(&self) -> &Arc<AdaptiveBulkhead<C>> {
        &self.0.bulkhead
    }
}

impl<C: Clock> fmt::Debug for OwnedAdaptiveBulkheadPermit<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OwnedAdaptiveBulkheadPermit").field(self.bulkhead()).finish()
    }
}
