//! The hooks with the feature `diagnostics`, and the registry that they write to.
//!
//! Guards and primitives move, and either can be leaked. So a record is a copy of all that a report
//! needs, and names its primitive by a number. Writing one takes no lock and no atomic
//! read-modify-write, and runs no code of the user's.

mod clock;
mod held;
mod identity;
mod registry;
mod slot;
mod waiting;
mod who;

#[cfg(not(feature = "portable-atomic"))]
use core::sync::atomic::AtomicU64;

pub(crate) use clock::Stamp;
pub(crate) use held::Held;
pub(crate) use identity::{Identity, Site};
#[cfg(feature = "portable-atomic")]
use portable_atomic::AtomicU64;
pub(crate) use registry::{entries, thread_names};
pub(crate) use slot::{Entry, Role, Serial};
pub(crate) use waiting::Waiting;
pub(crate) use who::{Blocking, Who};
