//! The adaptive bulkhead behind the tower and HTTP layers.

#![cfg(all(feature = "tower", not(aqs_loom)))]

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/adaptive.rs"]
mod fixtures;

#[cfg(all(feature = "http", not(miri)))]
mod grpc_uploads;
#[cfg(feature = "http")]
mod http_layer;
#[cfg(all(feature = "http", feature = "tokio-time", not(miri)))]
mod loopback;
mod tower_layer;
#[cfg(all(feature = "http", feature = "tokio-time", not(miri)))]
mod upload_goodput;
#[cfg(all(feature = "http", not(miri)))]
mod upload_races;
#[cfg(all(feature = "http", not(miri)))]
mod uploads;
#[cfg(feature = "http")]
mod watched_bodies;

use fixtures::*;
