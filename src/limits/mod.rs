//! Limits on how many, and how often.

mod bulkhead;
#[cfg(feature = "std")]
mod rate;
mod semaphore;
#[cfg(feature = "alloc")]
mod slot;

pub use bulkhead::*;
#[cfg(feature = "std")]
pub use rate::*;
pub use semaphore::*;
