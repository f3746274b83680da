//! Following problems from one snapshot to the next.

use core::time::Duration;
use std::collections::{HashMap, HashSet};
use std::vec::Vec;

use super::deadlock::Fate;
use super::problem::Culprit;
use super::recovery::Recovery;
use super::{Change, Primitive, Problem, ProblemKind, Snapshot, deadlock, shortage, stalls};
use crate::hooks::{Progress, Stamp};

/// The problems that have begun and not ended.
#[derive(Default)]
pub(super) struct Cases {
    open: Vec<Case>,
    last_look: Stamp,
    recovery: Recovery,
}

struct Case {
    reported: Problem,
    /// Those of the report, and those that have joined them since.
    culprits: HashSet<Culprit>,
    is_in_latest_snapshot: bool,
    /// Since when a deadlock has been [paused](Fate::Paused).
    paused_at: Option<Stamp>,
}

impl Cases {
    /// The problems that have ended since the last snapshot, and then those that have begun.
    pub(super) fn update(&mut self, snapshot: &Snapshot, older_than: Duration) -> Vec<Change> {
        let found = snapshot.problems(older_than);
        let new = self.recognise(&found);
        let mut changes = self.close(snapshot, older_than);
        self.last_look = snapshot.scanned_from;

        let retried = self.open.iter().filter(|case| case.is_retrying()).map(|case| &case.reported);
        let all: Vec<_> = found.iter().chain(retried).collect();
        self.recovery.update(&all, older_than);
        for problem in new.into_iter().filter(|problem| !self.recovery.excuses(problem)) {
            let mut problem = problem.clone();
            problem.reported_at = Some(snapshot.scanned_from);
            self.open.push(Case::new(problem.clone()));
            changes.push(Change::Began(problem));
        }
        changes
    }

    /// Matches each problem with the cases that share a culprit with it, and keeps the new problems.
    fn recognise<'a>(&mut self, problems: &'a [Problem]) -> Vec<&'a Problem> {
        let mut blamed = HashMap::<_, Vec<_>>::new();
        for (index, case) in self.open.iter_mut().enumerate() {
            case.is_in_latest_snapshot = false;
            for &culprit in &case.culprits {
                blamed.entry((case.reported.kind(), culprit)).or_default().push(index);
            }
        }
        let new = problems.iter().filter(|problem| {
            let cases = problem.culprits.iter().filter_map(|&it| blamed.get(&(problem.kind(), it)));
            let mut is_new = true;
            for index in cases.flatten().copied().collect::<HashSet<_>>() {
                let case = &mut self.open[index];
                (case.is_in_latest_snapshot, case.paused_at) = (true, None);
                case.culprits.extend(&problem.culprits);
                // A deadlock that was only likely is news again once it is certain.
                is_new &= problem.is_certain() && !case.reported.is_certain();
            }
            is_new
        });
        new.collect()
    }

    fn close(&mut self, snapshot: &Snapshot, older_than: Duration) -> Vec<Change> {
        let mut ended = Vec::new();
        if !self.open.is_empty() {
            let turns = snapshot.primitives().iter().flat_map(|primitive| {
                primitive.parties().map(|party| (Culprit::of(primitive, party), party.turn))
            });
            let turns = turns.collect();
            let look = Look { snapshot, turns, previous: self.last_look, older_than };
            self.open.retain_mut(|case| {
                case.culprits.retain(|it| match it {
                    Culprit::Primitives(_) => case.reported.culprits.contains(it),
                    _ => look.turns.contains_key(it),
                });
                let lasts = case.is_in_latest_snapshot || case.has_its_cause(&look);
                ended.extend((!lasts).then(|| Change::Ended(case.reported.clone())));
                lasts
            });
        }
        ended
    }
}

/// What the watchdog sees at one time.
struct Look<'a> {
    snapshot: &'a Snapshot,
    turns: HashMap<Culprit, Progress>,
    previous: Stamp,
    older_than: Duration,
}

impl Case {
    fn new(reported: Problem) -> Self {
        let culprits = reported.culprits.iter().copied().collect();
        Self { reported, culprits, is_in_latest_snapshot: true, paused_at: None }
    }

    /// Whether it is a deadlock that the snapshot lacks only because its waits are young again.
    fn is_retrying(&self) -> bool {
        let is_deadlock = self.reported.kind() == ProblemKind::Deadlock;
        is_deadlock && !self.is_in_latest_snapshot && self.paused_at.is_none()
    }

    /// A problem can be missing from a snapshot just because its victims come and go, or because
    /// its semaphore has changed size.
    fn has_its_cause(&mut self, look: &Look<'_>) -> bool {
        let has_its_turn =
            |it| matches!(look.turns.get(it), Some(Progress::Given | Progress::Called));
        let then = &self.reported.primitives()[0];
        let now = look.snapshot.primitive(then.id());
        match self.reported.kind() {
            ProblemKind::Deadlock => self.is_still_deadlocked(look),
            ProblemKind::Neglected => self.culprits.iter().any(has_its_turn),
            ProblemKind::LongHold => {
                !self.culprits.is_empty()
                    && now.is_some_and(|now| !stalls::has_recovered(then, now, look.older_than))
            }
            ProblemKind::Shortage => {
                now.is_some_and(|now| shortage::goes_on(then, now, look.previous, look.older_than))
            }
        }
    }

    /// A pause counts as the deadlock's end only once it has lasted for the threshold.
    fn is_still_deadlocked(&mut self, look: &Look<'_>) -> bool {
        let fate_of = |then: &Primitive| {
            look.snapshot
                .primitive(then.id())
                .map_or(Fate::Broken, |now| deadlock::fate(then, now, look.older_than))
        };
        let fate = self.reported.primitives().iter().map(fate_of).fold(Fate::Stuck, Fate::min);
        let now = Stamp::now();
        self.paused_at = (fate == Fate::Paused).then(|| self.paused_at.unwrap_or(now));
        fate == Fate::Stuck || self.paused_at.is_some_and(|at| now.since(at) < look.older_than)
    }
}
