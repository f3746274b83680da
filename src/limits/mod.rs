//! Limits on how many, and how often.

#[cfg(feature = "std")]
mod rate;
mod semaphore;
#[cfg(feature = "alloc")]
mod slot;

#[cfg(feature = "std")]
pub use rate::*;
pub use semaphore::*;
