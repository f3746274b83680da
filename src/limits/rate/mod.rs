//! The rate limiter: a token bucket, and a turnstile in front of it.
//!
//! A request that finds its tokens in the bucket, beyond those that waiters have claimed, takes them
//! and touches nothing else. Any other leaves a claim in the bucket and queues at the turnstile. The one that
//! has the turn sleeps until its tokens are due, takes them, and lets the next one in.

mod acquire;
mod bucket;
mod error;
#[cfg(feature = "keyed")]
mod keyed;
mod limiter;
mod lock;
mod order;
mod reservation;
mod reserve;
mod take;
mod ticks;
mod turnstile;
mod value;

pub use acquire::{RateLimiterAcquire, RateLimiterAcquireWithin};
pub use error::{RateError, TryRateError};
#[cfg(feature = "http")]
pub(crate) use keyed::Charge;
#[cfg(feature = "keyed")]
pub use keyed::{
    KeyedRateLimiter, KeyedRateLimiterAcquire, KeyedRateLimiterAcquireWithin,
    KeyedRateLimiterReserve, KeyedReservation,
};
pub use limiter::RateLimiter;
pub(crate) use order::{Order, unlimited};
#[cfg(feature = "http")]
pub(crate) use reservation::Reserved;
pub use reservation::{RateLimiterReserve, Reservation};
pub(crate) use take::Take;
pub use ticks::TickStream;
pub use value::{InvalidRateError, Rate};
