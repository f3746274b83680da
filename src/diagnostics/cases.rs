//! Following problems from one snapshot to the next.
//!
//! A problem is known by its [`Key`], and ends when it has been absent for one threshold.

use core::time::Duration;
use std::collections::{HashMap, HashSet};
use std::vec::Vec;

use super::change::Change;
use super::problem::{Key, Problem, ProblemKind};
use crate::hooks::Stamp;

/// The problems that have begun and not ended.
#[derive(Default)]
pub(super) struct Cases(HashMap<Key, Case>);

#[derive(Default)]
struct Case {
    /// There are two if a likely deadlock became certain.
    reports: Vec<Problem>,
    absent_since: Option<Stamp>,
}

impl Cases {
    /// Takes what one look has `found`. Gives the problems that end, and then those that begin.
    pub(super) fn update(&mut self, found: Vec<Problem>, older_than: Duration) -> Vec<Change> {
        let now = Stamp::now();
        let present: HashSet<_> = found.iter().map(Problem::key).collect();
        let mut changes = Vec::new();
        self.0.retain(|key, case| {
            case.absent_since = case.absent_since.or(Some(now)).filter(|_| !present.contains(key));
            if case.absent_since.is_some_and(|since| now.since(since) >= older_than) {
                changes.extend(case.reports.drain(..).map(Change::Ended));
            }
            !case.reports.is_empty()
        });

        let deadlocks = self.0.keys().filter(|(kind, _)| *kind == ProblemKind::Deadlock);
        let deadlocked: HashSet<_> = deadlocks.flat_map(|(_, ids)| ids).copied().collect();
        for mut problem in found {
            // Until a deadlock has ended, its report stands for the old holds of its survivors.
            let is_long_hold = problem.kind() == ProblemKind::LongHold;
            if is_long_hold && deadlocked.contains(&problem.primitives()[0].id()) {
                continue;
            }
            let reports = &mut self.0.entry(problem.key()).or_default().reports;
            if reports.iter().all(|earlier| problem.is_certain() && !earlier.is_certain()) {
                problem.reported_at = Some(now);
                reports.push(problem.clone());
                changes.push(Change::Began(problem));
            }
        }
        changes
    }
}
