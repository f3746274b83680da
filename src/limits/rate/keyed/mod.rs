//! The keyed rate limiter.
//!
//! Most keys never have a waiter or a reservation, and their entry is one number. A key that has
//! either gets a whole `RateLimiter` for that time, so waiting and reserving are not written again.

mod acquire;
#[cfg(feature = "http")]
mod charge;
mod count;
mod forget;
mod limiter;
mod reservation;
mod state;
mod store;
mod wait;

pub use acquire::{KeyedRateLimiterAcquire, KeyedRateLimiterAcquireWithin};
#[cfg(feature = "http")]
pub(crate) use charge::Charge;
pub use limiter::KeyedRateLimiter;
pub use reservation::{KeyedRateLimiterReserve, KeyedReservation};
