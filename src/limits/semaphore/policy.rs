//! A semaphore's state: a balance of permits, which is negative in debt, and a closed flag.

use crate::{Policy, Rejection, Request, Verdict};

pub(super) const CLOSED: u64 = 1 << 51;
/// The state that stands for a balance of zero.
const ZERO: u64 = 1 << 50;
/// A quarter of the room on either side of [`ZERO`], so that permits which are out can come back.
pub(super) const MAX_BALANCE: i64 = 1 << 48;

#[inline]
pub(super) const fn balance(state: u64) -> i64 {
    (state & !CLOSED) as i64 - ZERO as i64
}

/// `balance` must be within [`MAX_BALANCE`] of zero.
pub(super) const fn with_balance(state: u64, balance: i64) -> u64 {
    state & CLOSED | ZERO.wrapping_add_signed(balance)
}

pub(crate) struct Permits;

impl Policy for Permits {
    #[inline]
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        let permits = request.arg();
        if state >= CLOSED {
            Verdict::reject(Rejection::Closed)
        } else if state >= ZERO + permits || permits == 0 {
            Verdict::grant(state - permits)
        } else {
            Verdict::wait()
        }
    }

    #[inline]
    fn release(&self, state: u64, request: Request) -> u64 {
        let released = state + request.arg();
        assert!(released ^ state < CLOSED, "a semaphore cannot count more than 2^50 free permits");
        released
    }

    #[inline]
    fn revokes(&self, state: u64, _: Request) -> bool {
        state >= CLOSED
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

#[cfg(all(test, feature = "alloc"))]
mod tests {
    use super::*;
    use crate::{CheckSnapshot, Checker};

    fn held(now: &CheckSnapshot) -> i64 {
        now.holders.iter().map(|held| held.arg() as i64).sum()
    }

    fn checker(permits: i64) -> Checker<'static, Permits> {
        (0..=3)
            .map(Request::Shared)
            .fold(Checker::new(Permits, with_balance(0, permits)), Checker::request)
            .update("close", |state| Some(state | CLOSED))
    }

    #[test]
    fn every_permit_is_free_or_held() {
        let checker = checker(3)
            .invariant("three in all", |now| balance(now.state) + held(now) == 3)
            .invariant("no grant makes a debt", |now| balance(now.state) >= 0);
        assert!(checker.run().unwrap().is_complete());
    }

    #[test]
    fn a_debt_admits_nobody_more() {
        let checker = checker(3)
            .update("reduce", |state| {
                (balance(state) > -4).then(|| with_balance(state, balance(state) - 1))
            })
            .invariant("no permit is made", |now| balance(now.state) + held(now) <= 3)
            .invariant("no grant deepens a debt", |now| balance(now.state) >= -4);
        assert!(checker.run().unwrap().is_complete());
    }
}
