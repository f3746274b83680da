//! Synchronizers, conditions and the checker.

use crate::assertions::*;

pub struct Open;

impl Policy for Open {
    fn try_acquire(&self, state: u64, _: Request) -> Verdict {
        Verdict::grant(state)
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }
}

type Core = Synchronizer<Open>;
pub type Lent = &'static Core;

plain!(Request, Verdict, Fairness, Rejection, Refusal);
plain!(Core, Condition, Guard<Lent>, Guard<Arc<Core>>);
plain!(CheckReport, CheckError, CheckErrorKind, CheckStep, CheckSnapshot);
covariant!('a: Guard<&'a Core>);

// Others point into these once they have been polled, so they must be pinned first.
assert_not_impl_any!(Acquire<Lent>: Unpin);
assert_not_impl_any!(ConditionWait<'static, Lent>: Unpin);
assert_not_impl_any!(Listen<&'static Condition>: Unpin);
assert_not_impl_any!(MutexLock<'static, u8>: Unpin);
