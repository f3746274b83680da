//! The hooks with the feature `diagnostics`, and the registry that they write to.
//!
//! Guards and primitives move, and either can be leaked. So a record is a copy of all that a report
//! needs, and names its primitive by a number. Writing one takes no lock and no atomic
//! read-modify-write, and runs no code of the user's. What outlasts a record is in [`mod@notes`].

mod clock;
mod departures;
mod fork;
mod held;
mod identity;
mod notebook;
mod notes;
mod peaks;
mod registry;
mod shelf;
mod site;
mod slot;
mod tags;
mod waiting;
mod who;

#[cfg(not(feature = "portable-atomic"))]
use core::sync::atomic::AtomicU64;

pub(crate) use clock::{COUNTS_PROCESSOR_TIME, Stamp, time_worked};
pub(crate) use departures::{Departures, Run};
pub(crate) use held::Held;
pub(crate) use identity::{Identity, Subject};
pub(crate) use notebook::{as_amended, notes};
pub(crate) use notes::{Amendment, GiveUps, Note};
pub(crate) use peaks::{Peak, Peaks};
#[cfg(feature = "portable-atomic")]
use portable_atomic::AtomicU64;
pub(crate) use registry::{entries, sample, thread_names};
pub(crate) use site::Site;
pub(crate) use slot::{Entry, Role, Serial};
pub(crate) use tags::{Flag, Tags};
pub(crate) use waiting::Waiting;
pub(crate) use who::{Blocking, Who};
