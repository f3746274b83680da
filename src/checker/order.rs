//! The test of a policy's promise to serve in order.

use alloc::vec::Vec;

use super::{CheckErrorKind, CheckSnapshot, Checker};
use crate::policy::{Policy, Request, Ruling};

impl<P: Policy> Checker<'_, P> {
    /// The requests that could be made in `now`.
    pub(super) fn allowed_requests(&self, now: &CheckSnapshot) -> Vec<Request> {
        let allowed = self.requests.iter().filter(|(_, allowed)| allowed(now));
        allowed.map(|&(request, _)| request).collect()
    }

    /// Looks for a waiter that the step to `after` frees, behind one that must still wait.
    ///
    /// A snapshot does not list the waiters that are not counted in. So any of the `requests` that
    /// could not be served `before` may be such a waiter, behind all who are counted in.
    pub(super) fn test_order(
        &self,
        requests: &[Request],
        before: u64,
        after: &CheckSnapshot,
    ) -> Result<(), CheckErrorKind> {
        if !self.policy.serves_in_order() {
            return Ok(());
        }
        let waits = |state, request| matches!(self.rule(state, request), Ruling::Wait);
        let stays_first =
            |&request: &Request| waits(before, request) && waits(after.state, request);
        let ahead = after.enlisted.first().copied().or(requests.iter().copied().find(stays_first));

        let joins_at_back = |&request: &Request| {
            matches!(self.rule(before, request), Ruling::Wait | Ruling::Take { .. })
                && !self.policy.overtakes(before, request)
        };
        let uncounted = requests.iter().copied().filter(joins_at_back);
        let mut waiters = after.enlisted.iter().copied().chain(uncounted);
        let behind = waiters.find(|&request| self.needs_no_turn(after.state, request));
        match ahead.zip(behind) {
            Some((ahead, behind)) => Err(CheckErrorKind::OutOfOrder { ahead, behind }),
            None => Ok(()),
        }
    }
}
