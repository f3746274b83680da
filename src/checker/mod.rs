//! Explores every state that a policy can reach, with no threads.

mod error;
mod model;
mod order;
mod search;

use alloc::{boxed::Box, vec::Vec};
use core::fmt;

pub use error::{CheckError, CheckErrorKind, CheckStep};
pub use model::CheckSnapshot;
pub use search::CheckReport;

use crate::policy::{Policy, Request};

type Test<'a> = Box<dyn Fn(&CheckSnapshot) -> bool + 'a>;
type Change<'a> = Box<dyn Fn(u64) -> Option<u64> + 'a>;

/// Tests a [`Policy`] by taking every step that tasks could take, in every order. Needs the
/// feature `alloc`.
///
/// ```
/// use aqs::{Checker, Policy, Request, Verdict};
///
/// /// The state counts free seats.
/// struct Seats;
///
/// impl Policy for Seats {
///     fn try_acquire(&self, free: u64, request: Request) -> Verdict {
///         Verdict::grant_or_wait(free.checked_sub(request.arg()))
///     }
///
///     fn release(&self, free: u64, request: Request) -> u64 {
///         free + request.arg()
///     }
/// }
///
/// let report = Checker::new(Seats, 3)
///     .request(Request::Shared(1))
///     .request(Request::Shared(2))
///     .invariant("every seat is free or held", |now| {
///         now.state + now.holders.iter().map(|held| held.arg()).sum::<u64>() == 3
///     })
///     .run()
///     .unwrap();
/// assert!(report.is_complete());
/// ```
///
/// # What is explored
///
/// The checker follows the holders, and the *enlisted* waiters: those that the policy has counted
/// in with [`Verdict::enlist`](crate::Verdict::enlist). At each [`CheckStep`], one of four things
/// happens:
///
/// - A task makes a request.
/// - A holder releases.
/// - An enlisted waiter gives up.
/// - An update is applied.
///
/// After each step, the checker serves the enlisted waiters as the queue would. It then tests the
/// invariants, and the promise of [`Policy::serves_in_order`]. The search is breadth-first, so a [`CheckError`] comes with the fewest steps
/// that cause it. [`CheckErrorKind`] lists the faults that the checker looks for.
///
/// A request that only waits does not change the state, so the checker treats it as a request that
/// is made later. The search therefore covers every [`Fairness`](crate::Fairness). That includes
/// `Leased`, because a grant that a lease takes back is simply released.
///
/// # What is not explored
///
/// - Whether a wait ever ends.
/// - Holds that are changed by [`Guard::set_request`](crate::Guard::set_request).
/// - An enlisted waiter that is served late, either because it is behind an ordinary waiter or
///   because several releases came first.
#[must_use = "a checker does nothing until it is run"]
pub struct Checker<'a, P> {
    policy: P,
    start: u64,
    requests: Vec<(Request, Test<'a>)>,
    updates: Vec<(&'static str, Change<'a>)>,
    invariants: Vec<(&'static str, Test<'a>)>,
    unrestored_bits: u64,
    max_tasks: usize,
    max_snapshots: usize,
}

impl<'a, P: Policy> Checker<'a, P> {
    /// A checker for `policy` that starts in `state`, with nobody holding or waiting.
    pub fn new(policy: P, state: u64) -> Self {
        Self {
            policy,
            start: state,
            requests: Vec::new(),
            updates: Vec::new(),
            invariants: Vec::new(),
            unrestored_bits: 0,
            max_tasks: 4,
            max_snapshots: 100_000,
        }
    }

    /// Adds a request that any task may make at any time.
    pub fn request(self, request: Request) -> Self {
        self.request_if(request, |_| true)
    }

    /// Adds a request that is made only when `allowed` returns `true`. For example, only a holder
    /// asks to upgrade.
    pub fn request_if(
        mut self,
        request: Request,
        allowed: impl Fn(&CheckSnapshot) -> bool + 'a,
    ) -> Self {
        self.requests.push((request, Box::new(allowed)));
        self
    }

    /// Adds an [`update`](crate::Synchronizer::update) that may be applied at any time. If `change`
    /// returns `None`, the state stays as it is. Use that to keep a count from growing without end.
    pub fn update(mut self, name: &'static str, change: impl Fn(u64) -> Option<u64> + 'a) -> Self {
        self.updates.push((name, Box::new(change)));
        self
    }

    /// Adds a test that must be true at the start and after every step.
    pub fn invariant(
        mut self,
        name: &'static str,
        holds: impl Fn(&CheckSnapshot) -> bool + 'a,
    ) -> Self {
        self.invariants.push((name, Box::new(holds)));
        self
    }

    /// Names the bits of the state that a release need not restore, such as a version number.
    /// There are none by default.
    pub fn unrestored_bits(mut self, mask: u64) -> Self {
        self.unrestored_bits = mask;
        self
    }

    /// Sets how many tasks may hold or be enlisted at once. The default is 4.
    ///
    /// To show that a limit on holders is kept, allow at least one task more than the limit.
    pub fn max_tasks(mut self, tasks: usize) -> Self {
        self.max_tasks = tasks;
        self
    }

    /// Stops the search after this many distinct [`CheckSnapshot`]s. The default is 100,000. The
    /// starting snapshot is always checked. [`CheckReport::is_complete`] tells whether the search
    /// finished within this limit.
    pub fn max_snapshots(mut self, snapshots: usize) -> Self {
        self.max_snapshots = snapshots;
        self
    }

    /// Runs the search.
    ///
    /// # Errors
    ///
    /// If the policy has a fault. The error is the fault that takes the fewest steps, and `unwrap`
    /// prints those steps.
    ///
    /// # Panics
    ///
    /// If an invariant panics, or the `allowed` of a [`request_if`](Self::request_if) does. Without
    /// the feature `std`, also if a rule or an update panics.
    pub fn run(&self) -> Result<CheckReport, CheckError> {
        self.search()
    }
}

impl<P> fmt::Debug for Checker<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checker")
            .field("start", &self.start)
            .field("max_tasks", &self.max_tasks)
            .field("max_snapshots", &self.max_snapshots)
            .finish_non_exhaustive()
    }
}
