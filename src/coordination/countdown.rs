//! The policy of the latch, the wait group and the event.

use crate::{Policy, Request, Verdict};

/// The state counts what is outstanding, and everyone passes at zero.
///
/// Only updates change the count, so waiters see each zero, however soon it is left.
pub(crate) struct Countdown;

impl Policy for Countdown {
    #[inline]
    fn try_acquire(&self, count: u64, _: Request) -> Verdict {
        Verdict::grant_or_wait((count == 0).then_some(0))
    }

    #[inline]
    fn release(&self, count: u64, _: Request) -> u64 {
        count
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

    #[test]
    fn nobody_passes_before_zero() {
        let checker = Checker::new(Countdown, 3)
            .request(Request::Shared(0))
            .update("count down", |count| count.checked_sub(1))
            .invariant("only zero lets pass", |now| now.holders.is_empty() || now.state == 0);
        assert!(checker.run().unwrap().is_complete());
    }
}
