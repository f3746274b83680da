//! Tokens of one key that can be given back.

use alloc::borrow::ToOwned;
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::fmt;
use core::hash::Hash;

use super::KeyedRateLimiter;
use super::state::{KeyLimiter, SharedClock};
use super::store::KeyVisit;
use crate::limits::rate::reservation::Reserved;
use crate::limits::rate::reserve::Reserve;
use crate::meter::{self, Metered, Tally};
use crate::wait::wrap_wait;
use crate::{Clock, MonotonicClock, RateError, TryRateError};

impl<K, C: Clock> KeyedRateLimiter<K, C> {
    /// As [`RateLimiter::reserve`](crate::RateLimiter::reserve), for `key`. The key is remembered
    /// from this call until the wait or its reservation ends.
    ///
    /// Its errors, cancel safety, fairness and panics are those of
    /// [`acquire_many`](Self::acquire_many).
    #[track_caller]
    pub fn reserve<Q>(&self, key: &Q, tokens: u32) -> KeyedRateLimiterReserve<'_, K, C>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let pointers = self.visit(key).map(|visit| {
            let limiter = Arc::clone(visit.primitive());
            (visit, limiter)
        });
        let wait = Reserve::new(pointers, tokens);
        KeyedRateLimiterReserve { wait: Metered::new(Tally::begin(self, 0), wait) }
    }

    /// As [`try_acquire_many`](Self::try_acquire_many), but the tokens go back unless the
    /// [`KeyedReservation`] is committed.
    ///
    /// # Errors
    ///
    /// Those of `try_acquire_many`.
    #[track_caller]
    pub fn try_reserve<Q>(
        &self,
        key: &Q,
        tokens: u32,
    ) -> Result<KeyedReservation<'_, K, C>, TryRateError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        meter::attempt(self, || Reserved::try_new(self.visit(key)?, tokens)).map(KeyedReservation)
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`KeyedRateLimiter::reserve`]. [`KeyedRateLimiter::acquire_many`] states
    /// its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct KeyedRateLimiterReserve<'a, K, C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Metered<Reserve<KeyVisit<'a, K, C>, Arc<KeyLimiter<C>>, SharedClock<C>>>,
    }
}

wrap_wait!(
    impl['a, K, C: Clock] KeyedRateLimiterReserve<'a, K, C>
        => Result<KeyedReservation<'a, K, C>, RateError>,
    |_, outcome| outcome.map(|reserved| KeyedReservation(reserved.into_inner())),
);

/// Tokens from [`KeyedRateLimiter::reserve`] or [`KeyedRateLimiter::try_reserve`], which go back when
/// this is dropped, as those of a [`Reservation`](crate::Reservation) do.
///
/// ```
/// use aqs::{KeyedRateLimiter, ManualClock, Rate, RateLimiter, TryRateError};
///
/// let each = KeyedRateLimiter::<String>::new(Rate::per_second(10));
/// let overall = RateLimiter::with_clock(Rate::per_second(1), ManualClock::new());
/// let admit = |user: &str| -> Result<(), TryRateError> {
///     let token = each.try_reserve(user, 1)?;
///     overall.try_acquire()?;
///     token.commit();
///     Ok(())
/// };
/// assert!(admit("ada").is_ok());
/// assert!(admit("grace").is_err());
/// assert!(each.try_acquire_many("grace", 10).is_ok());
/// ```
///
/// Its key is remembered for as long as it lives.
#[must_use = "the tokens go back as soon as this is dropped"]
pub struct KeyedReservation<'a, K, C = MonotonicClock>(
    Reserved<KeyVisit<'a, K, C>, SharedClock<C>>,
);

impl<K, C> KeyedReservation<'_, K, C> {
    /// Spends the tokens for good.
    pub fn commit(self) {
        self.0.commit();
    }
}

impl<K, C: Clock> KeyedReservation<'_, K, C> {
    /// As [`Reservation::settle`](crate::Reservation::settle). A debt is the key's alone.
    pub fn settle(self, used: u32) {
        self.0.settle(used);
    }
}

impl<K, C> fmt::Debug for KeyedReservation<'_, K, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedReservation").finish_non_exhaustive()
    }
}
