//! The hooks with the feature `diagnostics` or `tracing`, and what they write to.
//!
//! Guards and primitives move, and either can be leaked. So a *record* of a hold or a wait is a copy
//! of all that a report needs, and names its primitive by a number. Writing one takes no lock and no
//! atomic read-modify-write, and runs no code of the user's. What outlasts a record is in its
//! primitive's [`Note`].

#![cfg_attr(
    not(feature = "diagnostics"),
    allow(dead_code, unused_imports, reason = "nothing is recorded, or read")
)]

mod atomic_entry;
mod clock;
#[cfg_attr(feature = "tracing", path = "console/on.rs")]
#[cfg_attr(not(feature = "tracing"), path = "console/off.rs")]
mod console;
mod departures;
mod entry;
mod fork;
mod held;
mod identity;
mod note;
mod notes;
mod read;
mod registry;
mod site;
mod waiting;
mod who;

pub(crate) use clock::{COUNTS_PROCESSOR_TIME, Stamp, time_worked};
pub(crate) use departures::{Departures, Run};
pub(crate) use entry::{Entry, Origin, Role, Subject, Who};
pub(crate) use held::Held;
pub(crate) use identity::Identity;
pub(crate) use note::{GiveUps, Note};
pub(crate) use notes::note_of;
pub(crate) use read::{read_all, sample};
pub(crate) use site::Site;
pub(crate) use waiting::Waiting;
pub(crate) use who::Blocking;
