//! Time that needs no runtime.
//!
//! A [`Sleep`] sets an alarm with its `host`: the tokio runtime around it under `tokio-time`, and
//! otherwise the `platform`.

#![cfg_attr(aqs_loom, allow(dead_code, unused_imports, reason = "the models keep their own time"))]
#![cfg_attr(target_family = "wasm", allow(dead_code, reason = "some of it serves only the thread"))]

mod background;
mod clock;
mod manual;
mod moment;
mod platform;
#[cfg(feature = "quanta")]
mod quanta;
mod racy;
mod schedule;
mod sleep;
mod wakeup;

// tokio has no clock on the web.
#[cfg(all(feature = "tokio-time", not(all(target_family = "wasm", target_os = "unknown"))))]
#[path = "tokio.rs"]
mod host;

#[cfg(not(all(feature = "tokio-time", not(all(target_family = "wasm", target_os = "unknown")))))]
mod host {
    use core::task::Waker;
    use core::time::Duration;

    pub(super) use super::platform::{Alarm, read};

    pub(super) const LAG: Duration = Duration::ZERO;

    #[inline]
    pub(crate) fn in_real_time<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    /// The platform's clock cannot be paused.
    pub(super) enum PausedAlarm {}

    impl PausedAlarm {
        pub(super) fn set(_: u64, _: &Waker) -> Option<Self> {
            None
        }

        pub(super) fn has_rung(&mut self, _: &Waker) -> Result<bool, u64> {
            match *self {}
        }

        pub(super) fn timer(&self) -> usize {
            match *self {}
        }

        #[inline]
        pub(super) fn current_timer() -> Option<usize> {
            None
        }
    }
}

pub(crate) use background::BackgroundAlarm;
pub use clock::{Clock, MonotonicClock};
pub(crate) use host::in_real_time;
pub use manual::ManualClock;
use moment::{Moment, now};
#[cfg(any(feature = "diagnostics", feature = "tracing"))]
pub(crate) use platform::around_forks;
#[cfg(feature = "diagnostics")]
pub(crate) use platform::spawn;
pub(crate) use platform::{HAS_TIMER, Instant, hold_off_forks, park};
#[cfg(feature = "quanta")]
pub use quanta::QuantaClock;
pub(crate) use sleep::Sleep;
pub(crate) use wakeup::Wakeup;
