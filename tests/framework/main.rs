//! The queue, through `Synchronizer` and `Condition`. It needs no runtime, so it builds quickly.

#![cfg(not(aqs_loom))]

#[path = "../common/mod.rs"]
mod common;

mod barging;
mod cancelling;
mod condition;
mod costs;
mod enlisting;
mod granting;
mod handing_over;
mod hook;
mod hostile_handles;
mod hostile_rules;
mod hostile_wakers;
mod interrupts;
mod leaking;
mod listening;
mod overtaking;
mod races;
mod sweeping;
mod updating;
mod waiting;
#[cfg(feature = "tokio")]
mod waking_ahead;
