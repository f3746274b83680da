//! Waiting for others: latches, barriers, notifications and cells that are set once.

mod barrier;
mod countdown;
mod event;
mod latch;
mod wait_group;

pub use barrier::*;
pub use event::*;
pub use latch::*;
pub use wait_group::*;

use crate::{Guard, Handle, Rejection};

/// The argument of a grant that holds nothing, from a policy that rejects nothing.
#[inline]
fn passed<H: Handle>(outcome: Result<Guard<H>, Rejection>) -> u64 {
    arg_of(outcome.expect("a wait was polled after it had panicked"))
}

/// The argument of a grant that holds nothing, and so needs no release.
#[inline]
fn arg_of<H: Handle>(grant: Guard<H>) -> u64 {
    let arg = grant.request().arg();
    grant.forget();
    arg
}
