//! Explores every state that a policy can reach, with no threads.

mod error;
mod model;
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
/// At each [`CheckStep`] a task makes a request, a holder releases, an
/// [enlisted](crate::Verdict::enlist) waiter gives up, or an update is applied. The enlisted are
/// then served in order, as the queue serves them, and the invariants are tested. The search is
/// breadth-first, so a [`CheckError`] comes with the fewest steps that cause it.
/// [`CheckErrorKind`] lists what is looked for.
///
/// A request that merely waits changes nothing, so it is explored as one that is made later. That
/// covers every [`Fairness`](crate::Fairness), since a grant that a lease takes back is simply
/// released. It does not show that a wait ever ends.
/// Not explored are holds changed by [`Guard::set_request`](crate::Guard::set_request), and an
/// enlisted waiter that is served late: behind one that merely waits, or after several releases.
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

    /// Adds a request that is made only when `allowed`, as a re-entry is made only by a holder.
    pub fn request_if(
        mut self,
        request: Request,
        allowed: impl Fn(&CheckSnapshot) -> bool + 'a,
    ) -> Self {
        self.requests.push((request, Box::new(allowed)));
        self
    }

    /// Adds an [`update`](crate::Synchronizer::update) that may be applied at any time. It declines
    /// by returning `None`, which is also how to keep a count from growing without end.
    pub fn update(mut self, name: &'static str, change: impl Fn(u64) -> Option<u64> + 'a) -> Self {
        self.updates.push((name, Box::new(change)));
        self
    }

    /// Adds something that must hold at the start and after every step.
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

    /// Sets after how many distinct [`CheckSnapshot`]s the search stops. The default is 100,000,
    /// and the start is always checked. [`CheckReport::is_complete`] tells whether there were more.
    pub fn max_snapshots(mut self, snapshots: usize) -> Self {
        self.max_snapshots = snapshots;
        self
    }

    /// Runs the search.
    ///
    /// # Errors
    ///
    /// The fault that takes the fewest steps. `unwrap` prints them.
    ///
    /// # Panics
    ///
    /// If an invariant or a request's condition does. Without the `std` feature, also if a rule or
    /// an update does.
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
