//! Entering a bulkhead through an `Arc`.

use alloc::sync::Arc;
use core::fmt;

use super::enter::{Enter, try_enter};
use super::{Bulkhead, BulkheadError};
use crate::Guard;
use crate::meter::{Counted, Metered, Tally};
use crate::synchronizer::Via;
use crate::wait::wrap_wait;

impl Bulkhead {
    /// As [`acquire`](Self::acquire), with a wait and a permit that own the `Arc`. Its errors,
    /// cancel safety, fairness and panics are the same.
    #[inline]
    #[track_caller]
    pub fn acquire_owned(self: Arc<Self>) -> OwnedBulkheadAcquire {
        OwnedBulkheadAcquire { wait: Metered::new(Tally::begin(&*self, 1), Enter::new(self)) }
    }

    /// As [`try_acquire`](Self::try_acquire), with a permit that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_acquire_owned(self: Arc<Self>) -> Result<OwnedBulkheadPermit, BulkheadError> {
        Tally::begin(&*self, 1).settle(try_enter(self)).map(OwnedBulkheadPermit)
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Bulkhead::acquire_owned`]. [`Bulkhead::acquire`] states its cancel
    /// safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedBulkheadAcquire {
        #[pin]
        wait: Metered<Enter<Arc<Bulkhead>>>,
    }
}

wrap_wait!(
    impl[] OwnedBulkheadAcquire => Result<OwnedBulkheadPermit, BulkheadError>,
    |_, outcome| outcome.map(OwnedBulkheadPermit),
);

/// A [`BulkheadPermit`](crate::BulkheadPermit) that owns an `Arc` of its [`Bulkhead`]. Dropping the
/// permit lets the next waiter run.
///
/// ```
/// use std::sync::Arc;
///
/// let bulkhead = Arc::new(aqs::Bulkhead::new(1, 1));
/// let permit = Arc::clone(&bulkhead).try_acquire_owned().unwrap();
/// std::thread::spawn(move || drop(permit));
/// assert!(bulkhead.acquire().block().is_ok());
/// ```
#[must_use = "the place is given up as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedBulkheadPermit(Counted<Guard<Via<Arc<Bulkhead>>>>);

impl OwnedBulkheadPermit {
    /// The bulkhead that the permit came from.
    pub fn bulkhead(&self) -> &Arc<Bulkhead> {
        &self.0.handle().0
    }
}

impl fmt::Debug for OwnedBulkheadPermit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OwnedBulkheadPermit").field(self.bulkhead()).finish()
    }
}
