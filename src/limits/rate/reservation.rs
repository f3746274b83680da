//! Tokens that can be given back.

use core::fmt;
use core::ops::Deref;

use super::bucket::Receipt;
use super::{RateLimiter, TryRateError};
use crate::{Clock, MonotonicClock};

impl<C: Clock> RateLimiter<C> {
    /// As [`try_acquire_many`](Self::try_acquire_many), but the tokens go back unless the
    /// [`Reservation`] is committed.
    ///
    /// # Errors
    ///
    /// Those of `try_acquire_many`.
    #[inline]
    #[track_caller]
    pub fn try_reserve(&self, tokens: u32) -> Result<Reservation<'_, C>, TryRateError> {
        Reserved::try_new(self, tokens).map(Reservation)
    }
}

/// Tokens from [`RateLimiter::try_reserve`], which go back when this is dropped. With it, a request
/// passes several limits or spends from none.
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
/// The tokens count as spent from the moment they are reserved. Giving them back never lets the
/// limiter exceed its rate. So if the bucket has come near to full in the meantime, you may lose as
/// many tokens as the rate earns in that time. You lose them all after a pause or a change of rate.
#[must_use = "the tokens go back as soon as this is dropped"]
pub struct Reservation<'a, C = MonotonicClock>(Reserved<&'a RateLimiter<C>, C>);

impl<C> Reservation<'_, C> {
    /// Spends the tokens for good.
    #[inline]
    pub fn commit(self) {
        self.0.commit();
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
        Ok(Self { limiter, receipt: Some(receipt) })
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
        let Some(receipt) = &self.receipt else { return };
        let is_awaited = self.limiter.bucket.with(|bucket| {
            bucket.give_back(receipt);
            bucket.is_claimed()
        });
        if is_awaited {
            self.limiter.changed.notify_all();
        }
    }
}
