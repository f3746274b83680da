//! Loom models of the real code. `docs/verification.md` has the command.

#![cfg(aqs_loom)]

mod coordination;
mod harness;
mod limits;
mod locks;
mod queue;
