//! What the layers need beyond the public methods. They learn a request's tenant before they ask for
//! its permit, and may hold a permit that no request is using yet.

#[cfg(feature = "http")]
use alloc::sync::Arc;
use core::time::Duration;

use super::OwnedAdaptiveBulkheadPermit;
use super::rule::Outcome;
#[cfg(feature = "http")]
use super::{AdaptiveBulkhead, Claim, OwnedAdaptiveBulkheadAcquire, enter::Enter, permit::Permit};
#[cfg(feature = "http")]
use crate::BulkheadError;
use crate::Clock;
#[cfg(feature = "http")]
use crate::meter::{Metered, Tally};

#[cfg(feature = "http")]
impl<C: Clock> AdaptiveBulkhead<C> {
    /// What [`try_claim`](Self::try_claim) would answer.
    pub(crate) fn has_room(&self) -> Result<(), BulkheadError> {
        // Only a full bulkhead needs the time.
        if self.gate().is_below_limit(&self.settings) {
            return Ok(());
        }
        let now = self.clock.now();
        self.gate().has_room(&self.settings, now)
    }

    pub(crate) const fn patience_and_clock(&self) -> (Duration, &C) {
        (self.settings.patience, &self.clock)
    }

    pub(crate) const fn max_limit(&self) -> usize {
        self.settings.max_limit
    }

    pub(crate) fn try_claim(
        self: Arc<Self>,
        claim: Claim,
    ) -> Result<OwnedAdaptiveBulkheadPermit<C>, BulkheadError> {
        Tally::uncounted().settle(Permit::try_new(self, claim)).map(OwnedAdaptiveBulkheadPermit)
    }

    pub(crate) fn claim(self: Arc<Self>, claim: Claim) -> OwnedAdaptiveBulkheadAcquire<C> {
        OwnedAdaptiveBulkheadAcquire::new(Metered::new(Tally::uncounted(), Enter::new(self, claim)))
    }
}

impl<C: Clock> OwnedAdaptiveBulkheadPermit<C> {
    /// Promises a report if the work finishes, so that a drop is surely a cancellation.
    pub(crate) fn managed(mut self) -> Self {
        self.0.receipt.is_managed = true;
        self
    }

    /// Marks the permit as unused, so that dropping it reports nothing. Returns the time.
    pub(crate) fn suspend(&mut self) -> Duration {
        self.0.outcome = None;
        self.0.bulkhead.clock.now()
    }

    /// Puts the permit to use, and leaves the time `since` it was suspended out of its report.
    pub(crate) fn resume(&mut self, since: Duration) {
        self.leave_out(self.0.bulkhead.clock.now().saturating_sub(since));
        self.0.outcome = Some(Outcome::Cancelled);
    }

    /// Leaves so much time out of its report.
    pub(crate) fn leave_out(&mut self, idle: Duration) {
        let receipt = &mut self.0.receipt;
        receipt.arrived = receipt.arrived.saturating_add(idle);
        receipt.started = receipt.started.saturating_add(idle);
    }
}
