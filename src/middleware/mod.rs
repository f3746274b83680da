//! The limits in front of a service.

mod boxed;
#[cfg(feature = "http")]
pub(crate) mod http;
pub(crate) mod tower;
