//! Entering an adaptive bulkhead through a reference.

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
    /// As [`acquire_for`](Self::acquire_for), for the one tenant that all such calls share.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> AdaptiveBulkheadAcquire<'_, C> {
        AdaptiveBulkheadAcquire { wait: Enter::metered(self, Claim::SHARED) }
    }

    /// Waits for a permit to run one of `tenant`'s requests.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), aqs::BulkheadError> {
    /// let search = aqs::AdaptiveBulkhead::new(std::time::Duration::from_secs(1));
    /// let permit = search.acquire_for("ada").with_weight(8).await?;
    /// // Do the work, and then say how it went.
    /// permit.succeeded();
    /// # Ok(()) }
    /// ```
    ///
    /// Values that hash alike are one tenant. The bulkhead keeps a 64-bit hash with a random key,
    /// and never the value itself.
    ///
    /// # Errors
    ///
    /// - [`Full`](BulkheadError::Full) if too many are waiting, and this is the oldest waiter of the
    ///   tenant with the most. That can happen at any time during the wait.
    /// - [`Full`](BulkheadError::Full) if the wait has lasted for the whole patience. Under a lasting
    ///   overload, a tenant with more than 16 waiters gets this after two fifths of the patience.
    /// - [`Closed`](BulkheadError::Closed) before or during the wait.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait frees its place among the waiters at once. If the wait had been handed a
    /// permit, that permit goes to the next waiter, and the limit is not affected.
    ///
    /// # Fairness
    ///
    /// A free permit goes to the tenant that has the fewest running for its weight, and tenants that
    /// are level take turns. A tenant's waiters are served in the order of their first poll, until
    /// the oldest has waited for a fifth of the patience. From then on the newest goes first, because
    /// it has the most time left. Tenants that have had no permit yet are ordered among themselves in
    /// the same way. A tenant's newest waiter also goes first when the bulkhead tests the backend, by
    /// letting a request past the limit or by raising a limit that has been reached.
    ///
    /// # Panics
    ///
    /// If the clock panics, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn acquire_for<T: Hash + ?Sized>(&self, tenant: &T) -> AdaptiveBulkheadAcquire<'_, C> {
        AdaptiveBulkheadAcquire { wait: Enter::metered(self, self.claim_of(tenant)) }
    }

    /// As [`try_acquire_for`](Self::try_acquire_for), for the shared tenant.
    #[inline]
    #[track_caller]
    pub fn try_acquire(&self) -> Result<AdaptiveBulkheadPermit<'_, C>, BulkheadError> {
        Permit::try_counted(self, Claim::SHARED).map(AdaptiveBulkheadPermit)
    }

    /// Takes a permit if [`acquire_for`](Self::acquire_for) would not wait.
    ///
    /// # Errors
    ///
    /// If the bulkhead is closed, or the limit has been reached.
    #[inline]
    #[track_caller]
    pub fn try_acquire_for<T: Hash + ?Sized>(
        &self,
        tenant: &T,
    ) -> Result<AdaptiveBulkheadPermit<'_, C>, BulkheadError> {
        Permit::try_counted(self, self.claim_of(tenant)).map(AdaptiveBulkheadPermit)
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`AdaptiveBulkhead::acquire_for`], which states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct AdaptiveBulkheadAcquire<'a, C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Metered<Enter<&'a AdaptiveBulkhead<C>, C>>,
    }
}

impl<C: Clock> AdaptiveBulkheadAcquire<'_, C> {
    /// Sets the tenant's weight, which is otherwise 1. When the bulkhead is full, the tenants that
    /// wait share it in proportion to their weights. A tenant has the weight of its latest waiter.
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
    impl['a, C: Clock] AdaptiveBulkheadAcquire<'a, C>
        => Result<AdaptiveBulkheadPermit<'a, C>, BulkheadError>,
    |_, outcome| outcome.map(AdaptiveBulkheadPermit),
);

/// A place among those who run in an [`AdaptiveBulkhead`]. End it by saying how the work went.
///
/// ```
/// # fn call_upstream() -> u16 { 200 }
/// let upstream = aqs::AdaptiveBulkhead::new(std::time::Duration::from_secs(1));
/// let permit = upstream.try_acquire().unwrap();
/// match call_upstream() {
///     429 | 503 => permit.overloaded(),
///     _ => permit.succeeded(),
/// }
/// assert_eq!(upstream.running(), 0);
/// ```
///
/// Dropping a permit frees its place too, and counts as a cancellation. A cancellation is a timeout
/// only if the permit was held for half of the patience, and for four fifths of the caller's time.
///
/// Until your program has called `succeeded` or `overloaded` on some permit of this bulkhead, the
/// bulkhead has to guess. It takes a drop for a timeout if the drop comes within a tenth of the
/// patience of the caller's deadline, and otherwise for a success.
#[must_use = "the place is given up as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct AdaptiveBulkheadPermit<'a, C: Clock = MonotonicClock>(
    Counted<Permit<&'a AdaptiveBulkhead<C>, C>>,
);

impl<'a, C: Clock> AdaptiveBulkheadPermit<'a, C> {
    /// Frees the place, and reports that the backend did the work. An error that has nothing to do
    /// with load, such as "not found", is a success in this sense.
    #[inline]
    pub fn succeeded(self) {
        self.0.into_inner().report(Outcome::Succeeded);
    }

    /// Frees the place, and reports that the backend refused the work or took too long over it.
    #[inline]
    pub fn overloaded(self) {
        self.0.into_inner().report(Outcome::Overloaded);
    }

    /// Promises a report if the work finishes, so that a drop is surely a cancellation.
    #[inline]
    pub(super) fn managed(mut self) -> Self {
        self.0.receipt.is_managed = true;
        self
    }

    /// The bulkhead that it came from.
    pub fn bulkhead(&self) -> &'a AdaptiveBulkhead<C> {
        self.0.bulkhead
    }
}

impl<C: Clock> fmt::Debug for AdaptiveBulkheadPermit<'_, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AdaptiveBulkheadPermit").field(self.bulkhead()).finish()
    }
}
