//! Random sequences of steps, against plain reference models and against `tokio::sync`.

#![cfg(not(aqs_loom))]

#[path = "../common/mod.rs"]
mod common;

mod coordination;
mod harness;
mod limits;
mod locks;
mod semaphore;
mod tokio_traits;
