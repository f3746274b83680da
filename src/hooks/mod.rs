//! The hooks by which the framework tells `diagnostics` and tokio-console who holds what and who waits.
//!
//! They come in two versions with one interface. Without either feature every type is zero-sized and
//! every hook is empty, so no other module needs a `cfg`.
//!
//! | Hook | Lives in | Says |
//! | --- | --- | --- |
//! | [`Identity`] | a queue | which primitive it serves, where that was made, and how it has changed |
//! | [`Site`] | a wait | where the user asked |
//! | [`Waiting`] | a node | that it waits, and whether its turn has come or it gave up |
//! | [`Held`] | a guard | that it holds |
//!
//! A hold is recorded after its grant and struck out before its release, and a turn is marked before
//! the status that gives it. So records may miss an obstacle, but never show one that has gone.

mod terms;

pub(crate) use terms::{Kind, Progress, Taken};

#[cfg(not(any(feature = "diagnostics", feature = "tracing")))]
#[path = "off.rs"]
mod version;
#[cfg(any(feature = "diagnostics", feature = "tracing"))]
#[path = "on/mod.rs"]
mod version;

pub(crate) use version::*;
