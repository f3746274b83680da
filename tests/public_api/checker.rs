//! The policy checker.

use crate::framework::Least;
use crate::pins::*;

functions!(['a, P: Policy] Checker<'a, P> {
    new(P, u64) -> Self;
    request(Self, Request) -> Self;
    request_if(Self, Request, fn(&CheckSnapshot) -> bool) -> Self;
    update(Self, &'static str, fn(u64) -> Option<u64>) -> Self;
    invariant(Self, &'static str, fn(&CheckSnapshot) -> bool) -> Self;
    unrestored_bits(Self, u64) -> Self;
    max_tasks(Self, usize) -> Self;
    max_snapshots(Self, usize) -> Self;
    run(&Self) -> Result<CheckReport, CheckError>;
});
functions!(CheckReport {
    is_complete(&Self) -> bool;
    snapshots(&Self) -> usize;
    depth(&Self) -> usize;
    most_holders(&Self) -> usize;
});
functions!(CheckError {
    kind(&Self) -> CheckErrorKind;
    steps(&Self) -> Vec<CheckStep>;
});
functions!(CheckErrorKind {
    Invariant(&'static str) -> Self;
    OutOfRange(u64) -> Self;
    NotWithdrawn(Request) -> Self;
    Deadlock(Request) -> Self;
});
constant!(
    CheckErrorKind::Panicked,
    CheckErrorKind::NotGivenBack { held: Request::Shared(1), expected: 0u64, released: 1u64 },
);
functions!(CheckStep {
    Acquire(Request) -> Self;
    Release(Request) -> Self;
    GiveUp(Request) -> Self;
    Update(&'static str) -> Self;
});

fn fields(now: CheckSnapshot) -> (u64, Vec<Request>, Vec<Request>) {
    (now.state, now.holders, now.enlisted)
}

plain!(CheckReport, CheckError, CheckErrorKind, CheckStep, CheckSnapshot);
impls!(Checker<'static, Least>: Debug);
impls!(CheckReport, CheckErrorKind, CheckStep: Copy, Display, Eq);
impls!(CheckError: Clone, Eq, Error);
impls!(CheckSnapshot: Clone, Default, Display, Ord);
