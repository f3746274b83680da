//! `Fairness::Leased`.

#![cfg(not(aqs_loom))]

#[path = "../common/mod.rs"]
mod common;

#[cfg(feature = "tokio-time")]
mod careless;
mod limiter;
#[cfg(feature = "tokio-time")]
mod loops;
mod programs;
#[cfg(feature = "tokio-time")]
mod random;
mod rules;
#[cfg(feature = "tokio")]
mod runtimes;
#[cfg(feature = "tokio-time")]
mod timing;
#[cfg(feature = "tokio-time")]
mod watch;
