//! Waiting for tokens.

use core::time::Duration;

use super::{Order, RateError, RateLimiter, Take, TryRateError, unlimited};
use crate::meter::{Counted, Metered, Tally};
use crate::wait::wrap_wait;
use crate::{Clock, MonotonicClock};

impl<C: Clock> RateLimiter<C> {
    /// Waits for one token, as [`acquire_many`](Self::acquire_many) does for several.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> RateLimiterAcquire<'_, C> {
        self.acquire_many(1)
    }

    /// Waits until there are `tokens`, and takes them all at once. A request for zero tokens does
    /// not wait.
    ///
    /// To bound the wait, prefer [`acquire_within`](Self::acquire_within). A
    /// [`timeout`](RateLimiterAcquire::timeout) keeps its place in the queue even when it cannot
    /// succeed, and it follows [`MonotonicClock`], whichever clock the limiter has.
    ///
    /// # Errors
    ///
    /// If the limiter is closed, before or during the wait, or `tokens` is above the burst.
    ///
    /// # Cancel safety
    ///
    /// Tokens are taken only by the poll that returns them. So a wait that is dropped, or gives up,
    /// costs no tokens and loses only its place in the queue.
    ///
    /// # Fairness
    ///
    /// Waiters are served in the order of their first poll, so a large request holds up smaller
    /// ones behind it. A newcomer goes ahead only if the bucket holds its tokens beyond all that the
    /// waiters want.
    ///
    /// The queue is [leased](crate::Fairness::Leased): a waiter that is neither
    /// polled nor dropped holds up the others only briefly. The first waiter's lease runs from when
    /// its tokens are due, the rate changes, or a request of another size arrives. On a busy limiter,
    /// a waiter that is always polled over a second late can starve.
    ///
    /// # Panics
    ///
    /// If the clock panics, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn acquire_many(&self, tokens: u32) -> RateLimiterAcquire<'_, C> {
        RateLimiterAcquire { wait: self.take(Order::of(tokens)) }
    }

    /// Waits for `tokens` only if they can come within `limit`, and otherwise fails at once.
    ///
    /// ```
    /// use aqs::{Rate, RateLimiter};
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() {
    /// let limiter = RateLimiter::new(Rate::per_hour(10));
    /// let limit = Duration::from_secs(60);
    /// assert!(limiter.acquire_within(10, limit).await.is_ok());
    ///
    /// // The next token is six minutes away, so this does not wait for the minute.
    /// let error = limiter.acquire_within(1, limit).await.unwrap_err();
    /// assert!(error.retry_after().unwrap() > limit);
    /// # }
    /// ```
    ///
    /// The limit runs from the first poll, on the limiter's clock. That poll counts the tokens of
    /// everyone who is already waiting. A request that would be late never joins the queue, so it
    /// holds up nobody. That bounds the queue to the requests that the rate can serve in `limit`.
    ///
    /// A request that did join can still fail, after a [pause](Self::pause_for) or a
    /// [lower rate](Self::set_rate), or when a waiter ahead is polled late. It fails as soon as it
    /// would be late even with nobody ahead, and at the latest when `limit` is over.
    ///
    /// # Errors
    ///
    /// Those of [`try_acquire_many`](Self::try_acquire_many). `RateLimited` means that the tokens
    /// cannot come in time.
    ///
    /// # Cancel safety
    ///
    /// As for [`acquire_many`](Self::acquire_many). A wait that fails costs no tokens either.
    ///
    /// # Fairness
    ///
    /// It waits in the same queue as `acquire_many`. When `limit` is over, the tokens for this
    /// request and for all the waiters ahead may have been earned, while those waiters have yet to
    /// be polled. The request then takes its tokens before they do.
    ///
    /// # Panics
    ///
    /// If the clock panics, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn acquire_within(&self, tokens: u32, limit: Duration) -> RateLimiterAcquireWithin<'_, C> {
        RateLimiterAcquireWithin { wait: self.take(Order::of(tokens).within(limit)) }
    }

    #[inline]
    fn take(&self, order: Order) -> Metered<Take<&Self, C>> {
        Metered::new(Tally::begin(self, 0), Take::new(self, order))
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RateLimiter::acquire_many`], which states its cancel safety, fairness
    /// and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct RateLimiterAcquire<'a, C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Metered<Take<&'a RateLimiter<C>, C>>,
    }
}

wrap_wait!(
    impl['a, C: Clock] RateLimiterAcquire<'a, C> => Result<(), RateError>,
    |_, outcome| unlimited(outcome).map(Counted::into_inner),
);

pin_project_lite::pin_project! {
    /// The wait returned by [`RateLimiter::acquire_within`], which states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct RateLimiterAcquireWithin<'a, C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Metered<Take<&'a RateLimiter<C>, C>>,
    }
}

wrap_wait!(
    impl['a, C: Clock] RateLimiterAcquireWithin<'a, C> => Result<(), TryRateError>,
    |_, outcome| outcome.map(Counted::into_inner),
);
