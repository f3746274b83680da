//! Entering a bulkhead through a reference.

use super::enter::{Enter, try_enter};
use super::{Bulkhead, BulkheadError};
use crate::Guard;
use crate::meter::{Counted, Metered, Tally};
use crate::synchronizer::Via;
use crate::wait::wrap_wait;

impl Bulkhead {
    /// Waits for a permit to run, if there is room to wait.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let bulkhead = aqs::Bulkhead::new(8, 100);
    /// let _permit = bulkhead.acquire().timeout(std::time::Duration::from_secs(1)).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// [`Full`](BulkheadError::Full) if there is no room to run or to wait. Only the first poll
    /// gives this error. [`Closed`](BulkheadError::Closed) if the bulkhead is closed, before or
    /// during the wait.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait makes room for another waiter at once. If the wait had been handed a
    /// permit, the next waiter gets the permit.
    ///
    /// # Fairness
    ///
    /// Waiters are served in the order of their first poll, unless you choose another
    /// [`Fairness`](crate::Fairness).
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> BulkheadAcquire<'_> {
        BulkheadAcquire { wait: Metered::new(Tally::begin(self, 1), Enter::new(self)) }
    }

    /// Takes a permit if [`acquire`](Self::acquire) would not wait.
    ///
    /// # Errors
    ///
    /// If the bulkhead is closed, or there is no room to run.
    #[inline]
    #[track_caller]
    pub fn try_acquire(&self) -> Result<BulkheadPermit<'_>, BulkheadError> {
        Tally::begin(self, 1).settle(try_enter(self)).map(BulkheadPermit)
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Bulkhead::acquire`], which states its cancel safety, fairness and
    /// panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct BulkheadAcquire<'a> {
        #[pin]
        wait: Metered<Enter<&'a Bulkhead>>,
    }
}

wrap_wait!(
    impl['a] BulkheadAcquire<'a> => Result<BulkheadPermit<'a>, BulkheadError>,
    |_, outcome| outcome.map(BulkheadPermit),
);

/// The right to run one request in a [`Bulkhead`]. Dropping the permit lets the next waiter run.
///
/// ```
/// let bulkhead = aqs::Bulkhead::new(1, 0);
/// let permit = bulkhead.try_acquire().unwrap();
/// assert_eq!(permit.bulkhead().running(), 1);
/// drop(permit);
/// assert_eq!(bulkhead.running(), 0);
/// ```
#[must_use = "the place is given up as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct BulkheadPermit<'a>(Counted<Guard<Via<&'a Bulkhead>>>);

impl<'a> BulkheadPermit<'a> {
    /// The bulkhead that the permit came from.
    pub fn bulkhead(&self) -> &'a Bulkhead {
        self.0.handle().0
    }
}

impl core::fmt::Debug for BulkheadPermit<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("BulkheadPermit").field(self.bulkhead()).finish()
    }
}
