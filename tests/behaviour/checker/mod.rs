//! The checker finds each kind of fault by the shortest way, and none in a policy that is right.

mod barriers;
mod bounds;
mod grants;
mod order;

use aqs::{CheckErrorKind, CheckStep, Checker, Policy, Request, Verdict};

const ONE: Request = Request::Shared(1);

/// A policy that is written in place.
#[derive(Clone, Copy)]
struct Rules {
    try_acquire: fn(u64, u64) -> Verdict,
    release: fn(u64, u64) -> u64,
    withdraw: fn(u64, u64) -> u64,
    overtakes: bool,
}

/// The state counts free seats. Tests replace the rules that they are about.
const SEATS: Rules = Rules {
    try_acquire: |free, wanted| Verdict::grant_or_wait(free.checked_sub(wanted)),
    release: |free, held| free + held,
    withdraw: |state, _| state,
    overtakes: false,
};

impl Policy for Rules {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        (self.try_acquire)(state, request.arg())
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        (self.release)(state, request.arg())
    }

    fn withdraw(&self, state: u64, request: Request) -> u64 {
        (self.withdraw)(state, request.arg())
    }

    fn overtakes(&self, _: u64, _: Request) -> bool {
        self.overtakes
    }
}

#[track_caller]
fn assert_fault(checker: Checker<'_, Rules>, kind: CheckErrorKind, steps: &[CheckStep]) {
    let fault = checker.run().unwrap_err();
    assert_eq!((fault.kind(), &*fault.steps()), (kind, steps), "{fault}");
}

#[track_caller]
fn assert_right(checker: Checker<'_, Rules>) {
    let report = checker.run().unwrap();
    assert!(report.is_complete() && report.snapshots() > 1, "{report}");
}
