//! The wait for a permit: arrive, and exchange a seat if that is all there was. `D` is any pointer
//! to the bulkhead.

use core::mem;
use core::ops::Deref;
use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};

use futures_core::FusedFuture;

use super::policy::{Admission, EXCHANGE, PERMIT, SEAT, arrival, attempt};
use super::{Bulkhead, BulkheadError};
use crate::hooks::{Site, Taken};
use crate::meter::Queueing;
use crate::runtime::{Budget, OneYield};
use crate::synchronizer::Via;
use crate::{Acquire, Guard, Handle, Rejection, Synchronizer, Wait};

type Outcome<D> = Result<Guard<Via<D>>, BulkheadError>;

/// Takes a permit if an [`Enter`] would not wait.
#[inline]
#[track_caller]
pub(crate) fn try_enter<D: Deref<Target = Bulkhead>>(bulkhead: D) -> Outcome<D> {
    let request = attempt(bulkhead.max_waiting() as u64);
    Guard::try_new(Via(bulkhead), request).map_err(BulkheadError::of)
}

/// The handle of a waiter, so that the seat is given back however the wait ends.
struct Seat<D: Deref<Target = Bulkhead>>(Guard<Via<D>>);

impl<D: Deref<Target = Bulkhead>> Handle for Seat<D> {
    type Policy = Admission;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Admission> {
        self.0.handle().synchronizer()
    }
}

/// The grant has used the seat up.
#[inline]
fn exchanged<D: Deref<Target = Bulkhead>>(grant: Result<Guard<Seat<D>>, Rejection>) -> Outcome<D> {
    let mut permit = grant.map_err(BulkheadError::rejected)?.map_handle(|seat| seat.0.forget());
    permit.set_request(PERMIT);
    Ok(if mem::needs_drop::<D>() { permit } else { permit.borrowed(Taken::ByWaiting) })
}

pin_project_lite::pin_project! {
    pub(crate) struct Enter<D>
    where
        D: Deref<Target = Bulkhead>,
    {
        // Until it arrives.
        bulkhead: Option<D>,
        max_waiting: u64,
        site: Site,
        one_yield: OneYield,
        #[pin]
        exchange: Option<Acquire<Seat<D>>>,
    }
}

impl<D: Deref<Target = Bulkhead>> Enter<D> {
    #[inline]
    #[track_caller]
    pub(crate) fn new(bulkhead: D) -> Self {
        Self {
            max_waiting: bulkhead.max_waiting() as u64,
            bulkhead: Some(bulkhead),
            site: Site::caller(),
            one_yield: OneYield::UNUSED,
            exchange: None,
        }
    }

    /// Lets so many more wait than the bulkhead does, as far as it can count them.
    #[cfg(feature = "http")]
    pub(crate) fn with_more_seats(mut self, seats: usize) -> Self {
        self.max_waiting += seats.min(Bulkhead::MAX_LIMIT) as u64;
        self
    }

    /// Gives the outcome, unless it has a seat now or had one already.
    #[inline]
    fn arrive(self: Pin<&mut Self>, waker: &Waker) -> Option<Outcome<D>> {
        let mut this = self.project();
        let bulkhead = this.bulkhead.take()?;
        match Guard::try_at(*this.site, Via(bulkhead), arrival(*this.max_waiting), Some(waker)) {
            Ok(mut seat) if seat.request() == SEAT => {
                // Diagnostics must not take a waiter for a holder.
                seat.take_record().end();
                this.exchange.set(Some(Acquire::at(*this.site, Seat(seat), EXCHANGE)));
                None
            }
            outcome => Some(outcome.map_err(BulkheadError::of)),
        }
    }

    fn exchange(self: Pin<&mut Self>) -> Pin<&mut Acquire<Seat<D>>> {
        self.project().exchange.as_pin_mut().expect("a wait was polled after it had finished")
    }
}

impl<D: Deref<Target = Bulkhead>> Future for Enter<D> {
    type Output = Outcome<D>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome<D>> {
        let this = self.as_mut().project();
        if let Some(bulkhead) = this.bulkhead {
            let yields =
                || !bulkhead.counts().would_seat(*this.max_waiting) && this.one_yield.take();
            let budget = ready!(Budget::poll(cx, yields));
            if let Some(outcome) = self.as_mut().arrive(cx.waker()) {
                budget.spend();
                return Poll::Ready(outcome);
            }
        }
        self.exchange().poll(cx).map(exchanged)
    }
}

impl<D: Deref<Target = Bulkhead>> Wait for Enter<D> {
    type Kept = ();

    fn poll_give_up(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Outcome<D>, ()>> {
        match self.as_mut().arrive(cx.waker()) {
            Some(outcome) => Poll::Ready(Ok(outcome)),
            None => self.exchange().poll_give_up(cx).map_ok(exchanged),
        }
    }
}

impl<D: Deref<Target = Bulkhead>> Queueing for Enter<D> {
    fn is_queued(self: Pin<&mut Self>) -> bool {
        self.project().bulkhead.is_none()
    }
}

impl<D: Deref<Target = Bulkhead>> FusedFuture for Enter<D> {
    fn is_terminated(&self) -> bool {
        self.bulkhead.is_none() && self.exchange.as_ref().is_none_or(Acquire::is_terminated)
    }
}
