//! Waiting for the tokens of one key.

use alloc::borrow::ToOwned;
use core::borrow::Borrow;
use core::hash::Hash;
use core::time::Duration;

use pin_project_lite::pin_project;

use super::KeyedRateLimiter;
use super::wait::KeyWait;
use crate::limits::rate::{Order, unlimited};
use crate::meter::{Counted, Metered, Tally};
use crate::wait::wrap_wait;
use crate::{Clock, MonotonicClock, RateError, TryRateError};

impl<K: Hash + Eq + Clone, C: Clock> KeyedRateLimiter<K, C> {
    /// Waits for one token, as [`acquire_many`](Self::acquire_many) does for several.
    #[inline]
    #[track_caller]
    pub fn acquire<Q>(&self, key: &Q) -> KeyedRateLimiterAcquire<'_, K, C>
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
    {
        self.acquire_many(key, 1)
    }

    /// Waits until `key` has `tokens`, and takes them all at once. A request for zero tokens does
    /// not wait.
    ///
    /// # Errors
    ///
    /// If the limiter is closed, `tokens` is above the key's burst, or there is no room for a new
    /// key.
    ///
    /// # Cancel safety
    ///
    /// Tokens are taken only by the poll that returns them. So a wait that is dropped, or gives up,
    /// costs no tokens and loses only its place in the queue.
    ///
    /// # Fairness
    ///
    /// Each key has a queue of its own, which is served like the queue of
    /// [`RateLimiter::acquire_many`](crate::RateLimiter::acquire_many). No key holds up another.
    ///
    /// # Panics
    ///
    /// If the clock, the key or the function of [`with_rates`](Self::with_rates) panics, or the
    /// wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn acquire_many<Q>(&self, key: &Q, tokens: u32) -> KeyedRateLimiterAcquire<'_, K, C>
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
    {
        let order = Order::of(tokens);
        KeyedRateLimiterAcquire { wait: self.take(key.to_owned(), order) }
    }

    /// Waits for `tokens` of `key` only if they can come within `limit`, and otherwise fails at
    /// once. See [`RateLimiter::acquire_within`](crate::RateLimiter::acquire_within).
    ///
    /// # Errors
    ///
    /// Those of [`try_acquire_many`](Self::try_acquire_many). `RateLimited` means that the tokens
    /// cannot come in time.
    ///
    /// # Cancel safety, fairness and panics
    ///
    /// As for [`acquire_many`](Self::acquire_many) and `RateLimiter::acquire_within`.
    #[inline]
    #[track_caller]
    pub fn acquire_within<Q>(
        &self,
        key: &Q,
        tokens: u32,
        limit: Duration,
    ) -> KeyedRateLimiterAcquireWithin<'_, K, C>
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
    {
        let order = Order::of(tokens).within(limit);
        KeyedRateLimiterAcquireWithin { wait: self.take(key.to_owned(), order) }
    }

    #[inline]
    fn take(&self, key: K, order: Order) -> Metered<KeyWait<'_, K, C>> {
        Metered::new(Tally::begin(self, 0), KeyWait::new(self, key, order))
    }
}

pin_project! {
    /// The wait returned by [`KeyedRateLimiter::acquire_many`], which states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct KeyedRateLimiterAcquire<'a, K, C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Metered<KeyWait<'a, K, C>>,
    }
}

wrap_wait!(
    impl['a, K: Hash + Eq + Clone, C: Clock] KeyedRateLimiterAcquire<'a, K, C>
        => Result<(), RateError>,
    |_, outcome| unlimited(outcome).map(Counted::into_inner),
);

pin_project! {
    /// The wait returned by [`KeyedRateLimiter::acquire_within`], which states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct KeyedRateLimiterAcquireWithin<'a, K, C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Metered<KeyWait<'a, K, C>>,
    }
}

wrap_wait!(
    impl['a, K: Hash + Eq + Clone, C: Clock] KeyedRateLimiterAcquireWithin<'a, K, C>
        => Result<(), TryRateError>,
    |_, outcome| outcome.map(Counted::into_inner),
);
