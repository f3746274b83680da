//! `Fairness::Leased`.

#![cfg(not(aqs_loom))]

#[path = "../common/mod.rs"]
mod common;

mod programs;
mod rules;
#[cfg(feature = "tokio-time")]
mod timing;
