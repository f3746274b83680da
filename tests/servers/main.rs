//! The layers in front of HTTP and gRPC, with real servers and clients on loopback.

#![cfg(all(feature = "http", not(aqs_loom), not(miri)))]

#[path = "../common/mod.rs"]
mod common;

mod address;
mod admission;
mod blocking;
mod bodies;
mod cancellation;
mod clients;
mod closing;
mod concurrency;
mod gateway;
mod jams;
mod loopback;
mod naming;
mod protocol;
mod pushback;
mod quotas;
mod read_ahead;
mod readiness;
mod refusals;
mod refused_bodies;
mod remote;
mod several;
mod stalls;
mod steering;
