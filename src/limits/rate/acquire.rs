//! Waiting for tokens.

use super::{RateError, RateLimiter, Take};
use crate::wait::wrap_wait;
use crate::{Clock, MonotonicClock};

impl<C: Clock> RateLimiter<C> {
    /// Waits for one token, as [`acquire_many`](Self::acquire_many) does for several.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> RateLimiterAcquire<'_, C> {
        self.acquire_many(1)
    }

    /// Waits until there are `tokens`, and takes them all at once. A request for none does not wait.
    ///
    /// A [`timeout`](RateLimiterAcquire::timeout) follows the real clock, whatever the limiter's.
    ///
    /// # Errors
    ///
    /// If the limiter is closed, before or during the wait, or `tokens` is above the burst.
    ///
    /// # Cancel safety
    ///
    /// Tokens are taken only by the poll that returns them. So a wait that is dropped, or gives up,
    /// costs none and loses only its place in the queue.
    ///
    /// # Fairness
    ///
    /// Waiters are served in the order of their first poll, so a large request holds up smaller
    /// ones behind it. So does a first waiter that is neither polled nor dropped, unless the
    /// limiter is [leased](RateLimiter::leased).
    ///
    /// # Panics
    ///
    /// If the clock does, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn acquire_many(&self, tokens: u32) -> RateLimiterAcquire<'_, C> {
        RateLimiterAcquire { wait: Take::new(self, tokens) }
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RateLimiter::acquire_many`], which states its cancel safety, fairness
    /// and panics.
    ///
    /// ```
    /// use aqs::{Rate, RateLimiter};
    /// use std::time::Duration;
    ///
    /// let daily = RateLimiter::new(Rate::new(1, Duration::from_secs(86_400)));
    /// assert!(daily.acquire().block().is_ok());
    /// assert!(daily.acquire().timeout(Duration::from_millis(1)).block().is_err());
    /// ```
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct RateLimiterAcquire<'a, C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Take<&'a RateLimiter<C>, C>,
    }
}

wrap_wait!(
    impl['a, C: Clock] RateLimiterAcquire<'a, C> => Result<(), RateError>,
    |_, outcome| outcome,
);
