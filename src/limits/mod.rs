//! Limits on how many, and how often.

mod bulkhead;
#[cfg(feature = "http")]
pub(crate) mod http;
#[cfg(feature = "keyed")]
pub(crate) mod keyed;
#[cfg(feature = "std")]
pub(crate) mod rate;
mod semaphore;
#[cfg(feature = "alloc")]
mod slot;
#[cfg(feature = "tower")]
pub(crate) mod tower;

pub use bulkhead::*;
pub use semaphore::*;
