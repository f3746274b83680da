//! Where time is lost to waiting.

mod rows;
mod sample;
mod sampler;

pub use rows::{Contention, Profile};
pub use sampler::{Profiler, profile};
