//! Time that needs no runtime.

mod sleep;
mod timer;

pub(crate) use sleep::Sleep;
