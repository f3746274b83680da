//! Locks and limits per key.
//!
//! Each is a sharded map. A key that is held, waited for or reserved from has an ordinary primitive
//! in its entry, which lasts until the last `Visit` to it ends.

mod map;
mod rate;
mod visit;

#[cfg(feature = "http")]
#[allow(unused_imports)]
pub(crate) use rate::KeyedTake;
pub use rate::{KeyedRateLimiter, KeyedRateLimiterAcquire, KeyedReservation};
