//! The queue in front of the bucket. One waiter at a time has the turn, and a request's argument
//! is the tokens that it has claimed.

use core::ops::Deref;

use super::RateLimiter;
use crate::synchronizer::Via;
use crate::synchronizer::turn::{Absence, Tally};
use crate::{Policy, Rejection, Request, Verdict};

pub(super) const TAKEN: u64 = 1;
pub(super) const CLOSED: u64 = 2;

pub(crate) struct Turnstile;

impl Policy for Turnstile {
    #[inline]
    fn try_acquire(&self, state: u64, _: Request) -> Verdict {
        match state {
            0 => Verdict::grant(TAKEN),
            TAKEN => Verdict::wait(),
            _ => Verdict::reject(Rejection::Closed),
        }
    }

    #[inline]
    fn release(&self, state: u64, _: Request) -> u64 {
        state & !TAKEN
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

/// The claim of a waiter that has been set aside holds up nobody.
impl<D: Deref<Target = RateLimiter<C>>, C> Tally for Via<D> {
    fn note_absence(&self, request: Request, absence: Absence) {
        self.0.bucket.with(|bucket| match absence {
            Absence::Begun => bucket.suspend(request.arg()),
            Absence::Over => bucket.reinstate(request.arg()),
        });
    }
}
