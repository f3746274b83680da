//! The wait for a level.

use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};

use futures_core::FusedFuture;

use super::{ClosedWatermarkError, WaiterKey, Watermark};
use crate::hooks::{Site, Waiting};
use crate::runtime::{Budget, OneYield};
use crate::wait::wait_methods;
use crate::{Request, Wait};

type Outcome = Result<(), ClosedWatermarkError>;

impl Watermark {
    /// Waits until the counter is at `level` or higher.
    ///
    /// # Errors
    ///
    /// If the watermark is closed below `level`, before or during the wait.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait affects neither the counter nor other waiters, and frees its memory.
    ///
    /// # Fairness
    ///
    /// An advance wakes the waiters that are due in the order of their levels. Waiters for one
    /// level are woken in the order of their first poll.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn wait_for(&self, level: u64) -> WatermarkWait<'_> {
        let stage = Stage::Fresh(OneYield::UNUSED);
        WatermarkWait { watermark: self, level, site: Site::caller(), stage }
    }
}

/// The wait returned by [`Watermark::wait_for`], which states its cancel safety, fairness and
/// panics.
#[must_use = "a wait does nothing until it is awaited or blocked on"]
pub struct WatermarkWait<'a> {
    watermark: &'a Watermark,
    level: u64,
    site: Site,
    stage: Stage,
}

enum Stage {
    Fresh(OneYield),
    Queued { place: WaiterKey, record: Waiting },
    Done,
}

impl WatermarkWait<'_> {
    #[inline]
    fn is_reached(&self) -> bool {
        self.watermark.get() >= self.level
    }

    /// Has `waker` hear of the outcome, unless there is one already.
    fn listen(&mut self, waker: &Waker) -> Poll<Outcome> {
        // Made before the lock is taken, and so dropped after it is released.
        let mut spare = Some(waker.clone());
        let mut waiters = self.watermark.waiters();
        if self.is_reached() {
            return Poll::Ready(Ok(()));
        }
        if waiters.is_closed {
            return Poll::Ready(Err(ClosedWatermarkError(())));
        }
        let place = match self.stage {
            Stage::Queued { place, .. } => place,
            _ => WaiterKey { level: self.level, arrival: waiters.arrivals },
        };
        waiters.arrivals += 1;
        spare = spare.and_then(|waker| waiters.by_place.insert(place, waker));
        drop(waiters);

        if let Stage::Queued { record, .. } = &self.stage {
            record.polled(waker);
        } else {
            let request = Request::Shared(self.level);
            let record = Waiting::begin(&self.watermark.identity, request, self.site, Some(waker));
            self.stage = Stage::Queued { place, record };
        }
        drop(spare);
        Poll::Pending
    }

    /// An advance or a close has already taken out every waiter that it ends.
    fn leave(&mut self) {
        let stage = core::mem::replace(&mut self.stage, Stage::Done);
        if let (Stage::Queued { place, .. }, false) = (stage, self.is_reached()) {
            let waker = self.watermark.waiters().by_place.remove(&place);
            drop(waker);
        }
    }

    #[inline]
    fn assert_unfinished(&self) {
        assert!(!self.is_terminated(), "a wait was polled after it had finished");
    }
}

impl Future for WatermarkWait<'_> {
    type Output = Outcome;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        let this = &mut *self;
        this.assert_unfinished();
        let yields = || {
            let ends_at_once = this.is_reached() || this.watermark.is_closed();
            let Stage::Fresh(one_yield) = &mut this.stage else { return false };
            ends_at_once && one_yield.take()
        };
        let budget = ready!(Budget::poll(cx, yields));
        let outcome = if this.is_reached() { Ok(()) } else { ready!(this.listen(cx.waker())) };
        budget.spend();
        this.stage = Stage::Done;
        Poll::Ready(outcome)
    }
}

impl Wait for WatermarkWait<'_> {
    type Kept = ();

    fn poll_give_up(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<Outcome, ()>> {
        self.assert_unfinished();
        self.leave();
        // Asked first, since the level is final only once it is closed.
        let is_closed = self.watermark.is_closed();
        Poll::Ready(match self.is_reached() {
            true => Ok(Ok(())),
            false if is_closed => Ok(Err(ClosedWatermarkError(()))),
            false => Err(()),
        })
    }
}

impl FusedFuture for WatermarkWait<'_> {
    fn is_terminated(&self) -> bool {
        matches!(self.stage, Stage::Done)
    }
}

impl Drop for WatermarkWait<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Stage::Queued { .. } = self.stage {
            self.leave();
        }
    }
}

wait_methods!(fallible impl['a] WatermarkWait<'a>);
