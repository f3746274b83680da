//! What went wrong, and the steps that lead there.

use alloc::vec::Vec;
use core::fmt;

use super::CheckSnapshot;
use crate::policy::Request;

/// A fault that a [`Checker`](crate::Checker) found, with the fewest steps that cause it.
///
/// ```
/// use aqs::{Checker, Policy, Request, Verdict};
///
/// /// Meant to admit two.
/// struct Pair;
///
/// impl Policy for Pair {
///     fn try_acquire(&self, inside: u64, _: Request) -> Verdict {
///         Verdict::grant_or_wait((inside <= 2).then_some(inside + 1))
///     }
///
///     fn release(&self, inside: u64, _: Request) -> u64 {
///         inside - 1
///     }
/// }
///
/// let fault = Checker::new(Pair, 0)
///     .request(Request::Shared(1))
///     .invariant("two at most", |now| now.holders.len() <= 2)
///     .run()
///     .unwrap_err();
/// assert_eq!(
///     fault.to_string(),
///     r#"the invariant "two at most" is broken
///   0. start: state 0
///   1. acquire Shared(1): state 1, holders [Shared(1)]
///   2. acquire Shared(1): state 2, holders [Shared(1), Shared(1)]
///   3. acquire Shared(1): state 3, holders [Shared(1), Shared(1), Shared(1)]"#
/// );
/// ```
///
/// `Debug` prints the same text as `Display`, so that `unwrap` shows the steps.
#[derive(Clone, PartialEq, Eq)]
pub struct CheckError {
    kind: CheckErrorKind,
    start: u64,
    trace: Vec<(CheckStep, CheckSnapshot)>,
}

impl CheckError {
    pub(super) const fn new(
        kind: CheckErrorKind,
        start: u64,
        trace: Vec<(CheckStep, CheckSnapshot)>,
    ) -> Self {
        Self { kind, start, trace }
    }

    /// What went wrong.
    pub const fn kind(&self) -> CheckErrorKind {
        self.kind
    }

    /// The steps that lead to the fault. The last step shows the fault. If there are no steps, the
    /// starting state is at fault.
    pub fn steps(&self) -> Vec<CheckStep> {
        self.trace.iter().map(|&(step, _)| step).collect()
    }
}

impl fmt::Display for CheckError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  0. start: state {}", self.kind, State(self.start))?;
        (1..).zip(&self.trace).try_for_each(|(n, (step, now))| write!(f, "\n{n:3}. {step}: {now}"))
    }
}

impl fmt::Debug for CheckError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl core::error::Error for CheckError {}

/// The ways in which a policy can fail a [`Checker`](crate::Checker).
///
/// ```
/// use aqs::CheckErrorKind;
///
/// let kind = CheckErrorKind::Invariant("one writer");
/// assert_eq!(kind.to_string(), r#"the invariant "one writer" is broken"#);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CheckErrorKind {
    /// The invariant of this name does not hold.
    Invariant(&'static str),
    /// This state is above [`MAX_STATE`](crate::Synchronizer::MAX_STATE).
    OutOfRange(u64),
    /// Releasing a grant straight away does not restore the state. So a wait that is dropped just
    /// after its turn came would leave the state changed.
    ///
    /// If the request was [counted in](crate::Verdict::enlist), its release may take that count
    /// back too. Opening a barrier cannot be undone, so two kinds of grant are not checked:
    ///
    /// - A grant that ends the wait of another request that was counted in.
    /// - A grant that lets a request that was counted in pass, without changing the state.
    ///
    /// To exempt a part of the state, see [`unrestored_bits`](crate::Checker::unrestored_bits).
    NotGivenBack {
        /// The request as it was granted.
        held: Request,
        /// What the state would be if the request had never been made.
        expected: u64,
        /// The state that the release returns.
        released: u64,
    },
    /// [Counting this request in](crate::Verdict::enlist) changes the state, but
    /// [`withdraw`](crate::Policy::withdraw) does not change it back. So the request would still be
    /// counted after a timeout. If you mean that, pass the bits of the count to
    /// [`unrestored_bits`](crate::Checker::unrestored_bits).
    NotWithdrawn(Request),
    /// Granting this request would free a waiter that is [counted in](crate::Verdict::enlist), but
    /// the request has to queue behind that waiter. Count this request in too, or let it
    /// [overtake](crate::Policy::overtakes).
    Deadlock(Request),
    /// The policy promises to [serve in order](crate::Policy::serves_in_order), and does not. If
    /// both of these requests are waiting at the last step, the second is left waiting wrongly.
    OutOfOrder {
        /// The request that must still wait.
        ahead: Request,
        /// The request behind it, which would pass or fail.
        behind: Request,
    },
    /// A rule or an update panicked, as when a count goes below zero in a debug build. The checker
    /// tries out `release` after a grant, so the panic may come from `release` even if the last
    /// step is an acquire.
    Panicked,
}

impl fmt::Display for CheckErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Invariant(name) => write!(f, "the invariant {name:?} is broken"),
            Self::OutOfRange(state) => {
                write!(f, "the state {} exceeds Synchronizer::MAX_STATE", State(state))
            }
            Self::NotGivenBack { held, expected, released } => write!(
                f,
                "releasing {held:?} as soon as it is granted gives state {} instead of {}; \
                 if that is meant, see `Checker::unrestored_bits`",
                State(released),
                State(expected),
            ),
            Self::NotWithdrawn(request) => {
                write!(f, "{request:?} stays counted if it gives up: `withdraw` changes nothing")
            }
            Self::Deadlock(request) => {
                write!(f, "{request:?} queues behind the enlisted waiter that its grant would free")
            }
            Self::OutOfOrder { ahead, behind } => write!(
                f,
                "`serves_in_order` is not true: the last step ends a wait for {behind:?}, \
                 which may stand behind a wait for {ahead:?}",
            ),
            Self::Panicked => f.write_str("a rule or an update panicked"),
        }
    }
}

/// One thing that a task does to a synchronizer, on the way to a [`CheckError`].
///
/// ```
/// use aqs::{Request, CheckStep};
///
/// assert_eq!(CheckStep::Release(Request::Shared(2)).to_string(), "release Shared(2)");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CheckStep {
    /// This request is made, and is granted or [counted in](crate::Verdict::enlist).
    Acquire(Request),
    /// This hold is released.
    Release(Request),
    /// This wait, which was [counted in](crate::Verdict::enlist), is dropped, times out or is
    /// interrupted.
    GiveUp(Request),
    /// The update of this name is applied.
    Update(&'static str),
}

impl fmt::Display for CheckStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Acquire(request) => write!(f, "acquire {request:?}"),
            Self::Release(request) => write!(f, "release {request:?}"),
            Self::GiveUp(request) => write!(f, "give up {request:?}"),
            Self::Update(name) => write!(f, "update {name:?}"),
        }
    }
}

/// Shows a large state in hexadecimal, since it is most likely made of fields.
pub(super) struct State(pub(super) u64);

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 < 1 << 16 { write!(f, "{}", self.0) } else { write!(f, "{:#x}", self.0) }
    }
}
