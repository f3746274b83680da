//! Limits on how many, and how often.

mod bulkhead;
#[cfg(feature = "std")]
mod rate;
mod semaphore;
#[cfg(feature = "alloc")]
mod slot;
#[cfg(feature = "tower")]
mod tower;

pub use bulkhead::*;
#[cfg(feature = "std")]
pub use rate::*;
pub use semaphore::*;
#[cfg(feature = "tower")]
pub use tower::*;
