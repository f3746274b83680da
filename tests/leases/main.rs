//! `Fairness::Leased`.

#![cfg(not(aqs_loom))]

#[path = "../common/mod.rs"]
mod common;

mod limiter;
mod programs;
#[cfg(feature = "tokio-time")]
mod random;
mod rules;
#[cfg(feature = "tokio-time")]
mod timing;
