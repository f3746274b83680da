//! Limits on how many, and how often.

#[cfg(feature = "std")]
pub(crate) mod adaptive;
pub(crate) mod bulkhead;
#[cfg(feature = "http")]
pub(crate) mod keyed_bulkhead;
#[cfg(feature = "std")]
pub(crate) mod rate;
mod semaphore;

pub use bulkhead::*;
pub use semaphore::*;
