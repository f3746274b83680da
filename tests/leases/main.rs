//! `Fairness::Leased`.

#![cfg(not(aqs_loom))]

#[path = "../common/mod.rs"]
mod common;

mod limiter;
mod programs;
mod rules;
#[cfg(feature = "tokio-time")]
mod timing;
