//! Tokens that can be given back.

use core::fmt;
use core::ops::Deref;

use super::bucket::{Bucket, Receipt};
use super::reserve::Reserve;
use super::{RateError, RateLimiter, TryRateError};
use crate::meter::{self, Metered, Tally};
use crate::wait::wrap_wait;
use crate::{Clock, MonotonicClock};

impl<C: Clock> RateLimiter<C> {
    /// As [`acquire_many`](Self::acquire_many), but gives a [`Reservation`]. Use this when you learn
    /// the true cost only afterwards: reserve an estimate, and then [`settle`](Reservation::settle).
    ///
    /// ```
    /// use aqs::{ManualClock, Rate, RateLimiter};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), aqs::RateError> {
    /// let budget = RateLimiter::with_clock(Rate::per_minute(60_000), ManualClock::new());
    /// let reservation = budget.reserve(4_000).await?;
    /// let used = 1_250; // From the response.
    /// reservation.settle(used);
    /// assert_eq!(budget.available_tokens(), 58_750);
    /// # Ok(()) }
    /// ```
    ///
    /// Its errors, cancel safety, fairness and panics are those of `acquire_many`.
    #[inline]
    #[track_caller]
    pub fn reserve(&self, tokens: u32) -> RateLimiterReserve<'_, C> {
        let wait = Reserve::new(Ok((self, self)), tokens);
        RateLimiterReserve { wait: Metered::new(Tally::begin(self, 0), wait) }
    }

    /// As [`try_acquire_many`](Self::try_acquire_many), but the tokens go back unless the
    /// [`Reservation`] is committed.
    ///
    /// # Errors
    ///
    /// Those of `try_acquire_many`.
    #[inline]
    #[track_caller]
    pub fn try_reserve(&self, tokens: u32) -> Result<Reservation<'_, C>, TryRateError> {
        meter::attempt(self, || Reserved::try_new(self, tokens)).map(Reservation)
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RateLimiter::reserve`]. [`RateLimiter::acquire_many`] states its cancel
    /// safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct RateLimiterReserve<'a, C = MonotonicClock>
    where
        C: Clock,
    {
        #[pin]
        wait: Metered<Reserve<&'a RateLimiter<C>, &'a RateLimiter<C>, C>>,
    }
}

wrap_wait!(
    impl['a, C: Clock] RateLimiterReserve<'a, C> => Result<Reservation<'a, C>, RateError>,
    |_, outcome| outcome.map(|reserved| Reservation(reserved.into_inner())),
);

/// Tokens from [`RateLimiter::reserve`] or [`RateLimiter::try_reserve`], which go back when this is
/// dropped. With it, a request passes several limits or spends from none.
///
/// ```
/// use aqs::{ManualClock, Rate, RateLimiter, TryRateError};
///
/// let requests = RateLimiter::with_clock(Rate::per_second(10), ManualClock::new());
/// let bytes = RateLimiter::with_clock(Rate::per_second(1000), ManualClock::new());
/// let admit = |size| -> Result<(), TryRateError> {
///     let request = requests.try_reserve(1)?;
///     bytes.try_acquire_many(size)?;
///     request.commit();
///     Ok(())
/// };
/// assert!(admit(800).is_ok());
/// assert!(admit(800).is_err());
/// assert_eq!(requests.available_tokens(), 9);
/// ```
///
/// The tokens count as spent from the moment they are reserved. Dropping them never lets the limiter
/// exceed its rate. So you get them all back only if, had nothing else been taken, the bucket would
/// still have room for them. You get none back after a pause, a reset or a change of rate.
#[must_use = "the tokens go back as soon as this is dropped"]
pub struct Reservation<'a, C = MonotonicClock>(Reserved<&'a RateLimiter<C>, C>);

impl<C> Reservation<'_, C> {
    /// Spends the tokens for good.
    #[inline]
    pub fn commit(self) {
        self.0.commit();
    }
}

impl<C: Clock> Reservation<'_, C> {
    /// Spends `used` tokens in place of those that were reserved.
    ///
    /// If `used` is more, the excess is taken now, even if the bucket does not hold it. The limiter
    /// is then in *debt*, and gives out nothing until it has earned the debt back.
    ///
    /// If `used` is less, the rest goes back into the bucket. Whatever the bucket has had no room to
    /// earn since the reservation is taken off that refund. Nothing goes back after a pause, a reset
    /// or a change of rate.
    ///
    /// Over time, the tokens that are used keep to the rate. A short span can exceed the rate by as
    /// much as the estimates that were open in it were wrong. A refund needs room in the bucket, so
    /// give the limiter a burst of at least two estimates, and of what it earns during one call.
    pub fn settle(self, used: u32) {
        self.0.settle(used);
    }
}

impl<C> fmt::Debug for Reservation<'_, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation").finish_non_exhaustive()
    }
}

/// A reservation, through any pointer to its limiter.
pub(crate) struct Reserved<D: Deref<Target = RateLimiter<C>>, C> {
    limiter: D,
    /// `None` once it is committed.
    receipt: Option<Receipt>,
}

impl<D: Deref<Target = RateLimiter<C>>, C> Reserved<D, C> {
    #[inline]
    pub(crate) fn try_new(limiter: D, tokens: u32) -> Result<Self, TryRateError>
    where
        C: Clock,
    {
        let receipt = limiter.try_draw(tokens, |bucket| bucket.receipt(tokens))?;
        Ok(Self::new(limiter, receipt))
    }

    #[inline]
    pub(super) const fn new(limiter: D, receipt: Receipt) -> Self {
        Self { limiter, receipt: Some(receipt) }
    }

    pub(super) fn settle(mut self, used: u32)
    where
        C: Clock,
    {
        let now = self.limiter.clock.rough_now().as_nanos();
        self.end(|bucket, receipt| bucket.settle(receipt, used, now));
    }

    /// Has `correct` change the bucket, and tells any waiters.
    #[inline]
    fn end(&mut self, correct: impl FnOnce(&mut Bucket, &Receipt)) {
        let Some(receipt) = self.receipt.take() else { return };
        let is_awaited = self.limiter.bucket.with(|bucket| {
            correct(bucket, &receipt);
            bucket.is_claimed()
        });
        if is_awaited {
            self.limiter.changed.notify_all();
        }
    }

    #[inline]
    pub(crate) fn commit(mut self) {
        self.receipt = None;
    }
}

impl<D: Deref<Target = RateLimiter<C>>, C> Drop for Reserved<D, C> {
    /// Reads no clock: the tokens go back as of the latest reading that the bucket has seen.
    #[inline]
    fn drop(&mut self) {
        self.end(Bucket::give_back);
    }
}
