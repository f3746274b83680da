//! Loom models of the real code. `docs/verification.md` has the command.

#![cfg(aqs_loom)]

mod adaptive;
mod barging;
mod closing;
mod condition;
mod coordination;
mod hand_over;
mod harness;
mod leases;
mod limits;
mod locks;
mod queue;
mod rulings;
mod shortcuts;
mod sweeping;
mod waking_ahead;

#[path = "../common/leasing.rs"]
mod leasing;
#[path = "../common/policies.rs"]
#[allow(dead_code, reason = "shared with the other suites")]
mod policies;
