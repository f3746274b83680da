//! How a limit that has a name reports to the crate `metrics`.
//!
//! The hooks come in two versions with one interface. Without the feature every type is zero-sized
//! and every hook is empty, so no limit needs a `cfg`.
//!
//! | Hook | Lives in | Reports |
//! | --- | --- | --- |
//! | [`Meter`] | a limit | its name and its size |
//! | [`Tally`] | a request | its time in the queue, and its outcome |
//! | [`InUse`] | a permit | that it is held |
//! | `Alias` | a layer | the requests that the layer takes through one of its limits |
//!
//! Whatever raises a gauge keeps that gauge, and lowers it when dropped. So gauges return to zero,
//! and limits that share a name add up.
//!
//! A limit counts in its public methods, where no lock is held. A layer goes beneath those methods
//! and counts for itself, since it may ask a limit several times for one request.

mod counted;
mod terms;
mod wait;

#[cfg(not(feature = "metrics"))]
#[path = "off.rs"]
mod hooks;
#[cfg(feature = "metrics")]
#[path = "on/mod.rs"]
mod hooks;

pub(crate) use counted::Counted;
pub use hooks::*;
#[cfg(feature = "http")]
pub use terms::SharedLimit;
pub use terms::{Measured, Outcome, Size};
#[cfg(feature = "http")]
pub(crate) use wait::Timed;
pub(crate) use wait::{Metered, Queueing};
