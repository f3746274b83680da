//! `wasm32-unknown-unknown` without `web`, where `std`'s clock traps and does not say why.

use core::task::{Poll, Waker};
pub(crate) use std::time::Instant;

use crate::time::Moment;

pub(crate) fn read() -> Instant {
    no_time()
}

pub(crate) struct Alarm;

impl Alarm {
    pub(crate) fn set(_: Moment, _: &Waker) -> Self {
        no_time()
    }

    pub(crate) fn poll(&mut self, _: &Waker) -> Poll<()> {
        no_time()
    }
}

fn no_time() -> ! {
    panic!("this target has no clock: turn on the feature `web` of aqs to use JavaScript's")
}

pub(crate) fn timer_id() -> usize {
    2
}

pub(crate) fn hold_off_forks() -> impl Sized {}
