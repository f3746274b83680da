//! A permit, through a reference or through an `Arc`.

use core::marker::PhantomData;
use core::mem;
use core::ops::Deref;
use core::task::Waker;

use super::gate::{Receipt, Wakes};
use super::rule::Outcome;
use super::{AdaptiveBulkhead, Claim};
use crate::hooks::{Held, Site};
use crate::meter::{self, Counted, Tally};
use crate::unwind::on_unwind;
use crate::{BulkheadError, Clock, Request};

/// What diagnostics are told that each party holds or wants.
pub(super) const ONE_PERMIT: Request = Request::Shared(1);

/// A reference to a bulkhead, or its `Arc`.
pub(super) trait Route<C>: Deref<Target = AdaptiveBulkhead<C>> {}

impl<C, R: Deref<Target = AdaptiveBulkhead<C>>> Route<C> for R {}

pub(super) struct Permit<R: Route<C>, C: Clock> {
    pub(super) bulkhead: R,
    pub(super) receipt: Receipt,
    /// What dropping it will report, if anything.
    pub(super) outcome: Option<Outcome>,
    record: Held,
    clock: PhantomData<fn() -> C>,
}

impl<R: Route<C>, C: Clock> Permit<R, C> {
    /// Takes charge of what the gate has granted.
    #[inline]
    pub(super) fn new(bulkhead: R, receipt: Receipt, site: Site, waker: Option<&Waker>) -> Self {
        // A route with nothing to drop is a borrow.
        let is_owned = mem::needs_drop::<R>();
        let begin = || Held::begin(|| &bulkhead.identity, ONE_PERMIT, site, waker, is_owned);
        let record = on_unwind(begin, || bulkhead.release(receipt, None));
        Self { bulkhead, receipt, outcome: Some(Outcome::Cancelled), record, clock: PhantomData }
    }

    #[inline]
    #[track_caller]
    pub(super) fn try_new(bulkhead: R, claim: Claim) -> Result<Self, BulkheadError> {
        let now = bulkhead.clock.now();
        let receipt = bulkhead.gate().try_start(&bulkhead.settings, claim, now)?;
        Ok(Self::new(bulkhead, receipt, Site::caller(), None))
    }

    #[inline]
    #[track_caller]
    pub(super) fn try_counted(bulkhead: R, claim: Claim) -> Result<Counted<Self>, BulkheadError> {
        Tally::begin(&*bulkhead, 1).settle(Self::try_new(bulkhead, claim))
    }

    #[inline]
    pub(super) fn report(mut self, outcome: Outcome) {
        self.outcome = Some(outcome);
    }
}

impl<R: Route<C>, C: Clock> Drop for Permit<R, C> {
    #[inline]
    fn drop(&mut self) {
        self.record.end();
        self.bulkhead.release(self.receipt, self.outcome);
    }
}

impl<C: Clock> AdaptiveBulkhead<C> {
    /// Gives a permit back, even if the clock panics.
    #[inline]
    pub(super) fn release(&self, receipt: Receipt, outcome: Option<Outcome>) {
        let release_at = |now, outcome| {
            let mut wakes = Wakes::default();
            let mut gate = self.gate();
            gate.release(&self.settings, receipt, outcome, now, &mut wakes);
            let is_resized = self.meter.differs_from(|| gate.limit(&self.settings));
            drop(gate);
            if is_resized {
                meter::resized(self);
            }
        };
        let now = on_unwind(|| self.clock.now(), || release_at(receipt.started, None));
        release_at(now, outcome);
    }
}
