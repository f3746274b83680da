//! Waiting for others: latches, barriers, watermarks, notifications, and values that are made once.

mod barrier;
mod countdown;
mod cyclic_barrier;
mod event;
mod latch;
mod notify;
mod once;
mod phaser;
#[cfg(feature = "keyed")]
mod single_flight;
mod wait_group;
#[cfg(feature = "std")]
mod watermark;

pub use barrier::*;
pub use cyclic_barrier::*;
pub use event::*;
pub use latch::*;
pub use notify::*;
pub use once::*;
pub use phaser::*;
#[cfg(feature = "keyed")]
pub use single_flight::*;
pub use wait_group::*;
#[cfg(feature = "std")]
pub use watermark::*;

use crate::{Guard, Handle, Rejection};

/// The argument of a grant that holds nothing, from a policy that rejects nothing.
#[inline]
fn passed<H: Handle>(outcome: Result<Guard<H>, Rejection>) -> u64 {
    outcome.map_or_else(|_| polled_after_panic(), arg_of)
}

/// The argument of a grant that holds nothing, and so needs no release.
#[inline]
fn arg_of<H: Handle>(grant: Guard<H>) -> u64 {
    let arg = grant.request().arg();
    grant.forget();
    arg
}

/// No policy here panics, so [`Rejection::Panicked`] means that a waker unwound an earlier poll.
#[cold]
fn polled_after_panic() -> ! {
    panic!("a wait was polled after it had panicked")
}
