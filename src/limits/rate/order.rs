//! What a waiting caller asks of a limiter, and what it is told.

use core::time::Duration;

use super::bucket::Draw;
use super::{RateError, TryRateError};
use crate::hooks::Site;

/// `RateLimited` only if the order has a limit.
pub(super) type Outcome = Result<(), TryRateError>;

/// What a caller asks of a limiter.
#[derive(Clone, Copy)]
pub(crate) struct Order {
    pub(super) tokens: u32,
    /// How long the caller will wait, if not for ever.
    pub(super) limit: Option<Duration>,
    pub(super) site: Site,
}

impl Order {
    #[inline]
    #[track_caller]
    pub(crate) const fn of(tokens: u32) -> Self {
        Self { tokens, limit: None, site: Site::caller() }
    }

    #[inline]
    pub(crate) const fn within(self, limit: Duration) -> Self {
        Self { limit: Some(limit), ..self }
    }

    #[inline]
    pub(super) fn deadline(self, now: Duration) -> Option<Duration> {
        self.limit.map(|limit| now.saturating_add(limit))
    }

    /// The outcome, if a `draw` at the time `now` leaves nothing that is worth waiting for.
    #[inline]
    pub(super) fn answer(self, draw: Draw, now: Duration) -> Option<Outcome> {
        match &draw {
            Draw::Short(short) if short.is_due_by(self.deadline(now)) => None,
            _ => Some(draw.or_refuse(now)),
        }
    }
}

/// The outcome of an order with no limit, which is never told to retry.
#[inline]
pub(crate) fn unlimited<T>(outcome: Result<T, TryRateError>) -> Result<T, RateError> {
    outcome.map_err(|error| match error {
        TryRateError::Closed => RateError::Closed,
        TryRateError::ExceedsBurst => RateError::ExceedsBurst,
        TryRateError::TooManyKeys => RateError::TooManyKeys,
        TryRateError::RateLimited { .. } => unreachable!("an order with no limit waits"),
    })
}
