//! A once cell's state: empty, claimed by one writer, or full for good.

use crate::{Policy, Rejection, Request, Verdict};

pub(super) const EMPTY: u64 = 0;
pub(super) const CLAIMED: u64 = 1;
pub(super) const FULL: u64 = 2;

/// Claims the cell in turn, to run an initialiser.
pub(super) const INITIALISE: Request = Request::Exclusive(0);
/// Claims the cell past those who wait, since the value is at hand.
pub(super) const SET: Request = Request::Exclusive(1);
/// Waits for the value, and is never granted.
pub(super) const READ: Request = Request::Shared(0);

/// Every request is rejected once the cell is full, so a grant is always the claim.
pub(crate) struct Once;

impl Policy for Once {
    #[inline]
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        match (state, request) {
            (FULL, _) => Verdict::reject(Rejection::Closed),
            (EMPTY, Request::Exclusive(_)) => Verdict::grant(CLAIMED),
            _ => Verdict::wait(),
        }
    }

    #[inline]
    fn release(&self, _: u64, _: Request) -> u64 {
        EMPTY
    }

    #[inline]
    fn overtakes(&self, _: u64, request: Request) -> bool {
        request == SET
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

#[cfg(all(test, feature = "alloc"))]
mod tests {
    use super::*;
    use crate::Checker;

    fn checker(state: u64) -> Checker<'static, Once> {
        [INITIALISE, SET, READ].into_iter().fold(Checker::new(Once, state), Checker::request)
    }

    #[test]
    fn one_writer_at_a_time_has_the_claim() {
        let checker = checker(EMPTY).invariant("a claim has one writer", |now| {
            matches!((now.state, &*now.holders), (EMPTY, []) | (CLAIMED, [INITIALISE | SET]))
        });
        assert!(checker.run().unwrap().is_complete());
    }

    #[test]
    fn a_full_cell_grants_nothing() {
        let checker = checker(FULL)
            .invariant("it stays full", |now| now.state == FULL && now.holders.is_empty());
        assert!(checker.run().unwrap().is_complete());
    }
}
