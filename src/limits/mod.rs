//! Limits on how many, and how often.

mod semaphore;
#[cfg(feature = "alloc")]
mod slot;

pub use semaphore::*;
