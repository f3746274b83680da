//! The hooks with the feature `metrics`.
//!
//! For a limit with no name, each hook is one test. All else is out of line.

#[cfg(feature = "http")]
mod alias;
mod entry;
mod meter;
mod recorder;
mod series;
mod tally;

#[cfg(feature = "http")]
pub(crate) use alias::Alias;
pub use meter::{Meter, register};
pub(crate) use meter::{attempt, grown, resized};
pub use recorder::call_recorder;
pub(crate) use tally::InUse;
pub use tally::Tally;
