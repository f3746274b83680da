//! The breadth-first search, and what it reports when it finds nothing wrong.

use alloc::{collections::BTreeSet, rc::Rc, vec, vec::Vec};
use core::{fmt, iter};

use super::{CheckError, CheckErrorKind, CheckSnapshot, CheckStep, Checker};
use crate::policy::Policy;

/// How far a [`Checker`] searched without finding a fault.
///
/// ```
/// # use aqs::{Checker, Policy, Request, Verdict};
/// # struct Seats;
/// # impl Policy for Seats {
/// #     fn try_acquire(&self, free: u64, request: Request) -> Verdict {
/// #         Verdict::grant_or_wait(free.checked_sub(request.arg()))
/// #     }
/// #     fn release(&self, free: u64, request: Request) -> u64 { free + request.arg() }
/// # }
/// let endless = Checker::new(Seats, 0).update("add a seat", |free| Some(free + 1));
/// let report = endless.max_snapshots(10).run().unwrap();
/// assert!(!report.is_complete());
/// assert_eq!((report.snapshots(), report.depth()), (10, 9));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CheckReport {
    snapshots: usize,
    depth: usize,
    most_holders: usize,
    max_tasks: usize,
    is_complete: bool,
}

impl CheckReport {
    /// Whether the search saw every snapshot that [`max_tasks`](Checker::max_tasks) tasks can
    /// reach. This is `false` if the search stopped at [`max_snapshots`](Checker::max_snapshots).
    pub const fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// How many distinct [`CheckSnapshot`]s were checked.
    pub const fn snapshots(&self) -> usize {
        self.snapshots
    }

    /// How deep the search went. Every sequence of up to this many steps was explored.
    pub const fn depth(&self) -> usize {
        self.depth
    }

    /// The most grants that were held at once. Assert on this number to show that the search tested
    /// something. Zero means that nothing was ever granted. If the number equals `max_tasks`, the
    /// search had too few tasks to test any higher limit on holders.
    pub const fn most_holders(&self) -> usize {
        self.most_holders
    }
}

impl fmt::Display for CheckReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { snapshots, depth, most_holders, max_tasks, is_complete } = self;
        write!(f, "no fault with up to {max_tasks} tasks ")?;
        if *is_complete {
            write!(f, "in any of the {snapshots} reachable snapshots")?;
        } else {
            write!(f, "within {depth} steps; stopped at the bound of {snapshots} snapshots")?;
        }
        write!(f, "; at most {most_holders} held at once")
    }
}

/// A snapshot, and the shortest way to it.
struct Visit {
    snapshot: Rc<CheckSnapshot>,
    /// The visit before this one, and the step from there.
    origin: Option<(usize, CheckStep)>,
    depth: usize,
}

impl<P: Policy> Checker<'_, P> {
    pub(super) fn search(&self) -> Result<CheckReport, CheckError> {
        let mut start = CheckSnapshot::default();
        if let Err(kind) = start.set_state(self.start).and_then(|()| self.test(&start)) {
            return Err(CheckError::new(kind, self.start, Vec::new()));
        }
        let start = Rc::new(start);
        let mut seen = BTreeSet::from([Rc::clone(&start)]);
        // Also the search's queue: those from `current` on have yet to be expanded.
        let mut visits = vec![Visit { snapshot: start, origin: None, depth: 0 }];
        let report = |visits: &[Visit], depth, is_complete| {
            let holders = visits.iter().map(|visit| visit.snapshot.holders.len());
            let snapshots = visits.len();
            let most_holders = holders.max().unwrap_or(0);
            Ok(CheckReport {
                snapshots,
                depth,
                most_holders,
                max_tasks: self.max_tasks,
                is_complete,
            })
        };

        let mut current = 0;
        while let Some(visit) = visits.get(current) {
            let now = Rc::clone(&visit.snapshot);
            let depth = visit.depth;
            let requests = self.allowed_requests(&now);
            for (step, next_move) in self.moves(&now, &requests) {
                let mut next = CheckSnapshot::clone(&now);
                let played = catch_panic(|| {
                    self.play(&mut next, next_move)?;
                    self.test_order(&requests, now.state, &next)
                });
                if played.is_ok() && seen.contains(&next) {
                    continue;
                }
                if let Err(kind) = played.and_then(|()| self.test(&next)) {
                    return Err(CheckError::new(
                        kind,
                        self.start,
                        trace(&visits, current, step, next),
                    ));
                }
                if visits.len() >= self.max_snapshots {
                    return report(&visits, depth, false);
                }
                let snapshot = Rc::new(next);
                seen.insert(Rc::clone(&snapshot));
                visits.push(Visit { snapshot, origin: Some((current, step)), depth: depth + 1 });
            }
            current += 1;
        }
        report(&visits, visits[current - 1].depth, true)
    }

    fn test(&self, now: &CheckSnapshot) -> Result<(), CheckErrorKind> {
        let broken = self.invariants.iter().find(|(_, holds)| !holds(now));
        broken.map_or(Ok(()), |&(name, _)| Err(CheckErrorKind::Invariant(name)))
    }
}

/// The way to the visit `from`, and then `last`, which led to `end`.
fn trace(
    visits: &[Visit],
    from: usize,
    last: CheckStep,
    end: CheckSnapshot,
) -> Vec<(CheckStep, CheckSnapshot)> {
    let back = iter::successors(Some(&visits[from]), |visit| Some(&visits[visit.origin?.0]));
    let earlier =
        back.filter_map(|visit| Some((visit.origin?.1, CheckSnapshot::clone(&visit.snapshot))));
    let mut trace: Vec<_> = iter::once((last, end)).chain(earlier).collect();
    trace.reverse();
    trace
}

/// In a debug build, a count that goes below zero panics before it can be out of range.
fn catch_panic(play: impl FnOnce() -> Result<(), CheckErrorKind>) -> Result<(), CheckErrorKind> {
    #[cfg(feature = "std")]
    return std::panic::catch_unwind(core::panic::AssertUnwindSafe(play))
        .unwrap_or(Err(CheckErrorKind::Panicked));
    #[cfg(not(feature = "std"))]
    play()
}
