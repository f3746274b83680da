//! The wait for a reservation: a wait for tokens, and a receipt for them.

use core::ops::Deref;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;

use super::bucket::Receipt;
use super::order::Outcome;
use super::reservation::Reserved;
use super::{Order, RateError, RateLimiter, Take, unlimited};
use crate::meter::Queueing;
use crate::{Clock, Wait};

pin_project_lite::pin_project! {
    /// `D` and `L` both point to the limiter. The reservation gets the `D`, and the wait for the
    /// tokens needs an `L` that it can clone.
    pub(super) struct Reserve<D, L, C>
    where
        L: Deref<Target = RateLimiter<C>>,
        C: Clock,
    {
        // Dropped before `limiter`, since a key's visit must outlive the clones made from it.
        #[pin]
        take: Option<Take<L, C, Option<Receipt>>>,
        // `None` once the wait is over.
        limiter: Option<Result<D, RateError>>,
    }
}

impl<D, L, C> Reserve<D, L, C>
where
    D: Deref<Target = RateLimiter<C>>,
    L: Deref<Target = RateLimiter<C>> + Clone,
    C: Clock,
{
    /// If there is an error in place of the pointers, that is the wait's outcome.
    #[track_caller]
    pub(super) fn new(pointers: Result<(D, L), RateError>, tokens: u32) -> Self {
        let (limiter, take) = match pointers {
            Ok((kept, lent)) => (Ok(kept), Some(Take::with_proof(lent, Order::of(tokens), None))),
            Err(error) => (Err(error), None),
        };
        Self { take, limiter: Some(limiter) }
    }

    /// Polls the wait for the tokens in one of its two ways.
    fn poll_by(
        self: Pin<&mut Self>,
        step: impl FnOnce(Pin<&mut Take<L, C, Option<Receipt>>>) -> Poll<Result<Outcome, ()>>,
    ) -> Poll<Result<<Self as Future>::Output, ()>> {
        let mut this = self.project();
        let drawn = match (&*this.limiter, this.take.as_mut().as_pin_mut()) {
            (Some(Ok(_)), Some(mut take)) => {
                let ending = ready!(step(take.as_mut()));
                let receipt = |()| take.proof().take().expect("a draw leaves a receipt");
                ending.map(|outcome| unlimited(outcome).map(receipt))
            }
            (Some(Err(error)), _) => Ok(Err(*error)),
            _ => panic!("a wait was polled after it had finished"),
        };
        this.take.set(None);
        let limiter = this.limiter.take().expect("the wait was not over");
        Poll::Ready(drawn.map(|receipt| Ok(Reserved::new(limiter?, receipt?))))
    }
}

impl<D, L, C> Future for Reserve<D, L, C>
where
    D: Deref<Target = RateLimiter<C>>,
    L: Deref<Target = RateLimiter<C>> + Clone,
    C: Clock,
{
    type Output = Result<Reserved<D, C>, RateError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let ending = ready!(self.poll_by(|take| take.poll(cx).map(Ok)));
        Poll::Ready(ending.expect("only giving up ends with no outcome"))
    }
}

impl<D, L, C> Wait for Reserve<D, L, C>
where
    D: Deref<Target = RateLimiter<C>>,
    L: Deref<Target = RateLimiter<C>> + Clone,
    C: Clock,
{
    type Kept = ();

    fn poll_give_up(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<Self::Output, ()>> {
        self.poll_by(|take| take.poll_give_up(cx))
    }
}

impl<D, L, C> Queueing for Reserve<D, L, C>
where
    D: Deref<Target = RateLimiter<C>>,
    L: Deref<Target = RateLimiter<C>> + Clone,
    C: Clock,
{
    fn is_queued(self: Pin<&mut Self>) -> bool {
        self.project().take.as_pin_mut().is_some_and(Take::is_queued)
    }
}

impl<D, L, C> FusedFuture for Reserve<D, L, C>
where
    D: Deref<Target = RateLimiter<C>>,
    L: Deref<Target = RateLimiter<C>> + Clone,
    C: Clock,
{
    fn is_terminated(&self) -> bool {
        self.limiter.is_none()
    }
}
