//! The time that a watchdog gives a deadlock's survivors to let go.
//!
//! A survivor's hold is as old as the deadlock was, and has kept others out for as long. The report
//! of the deadlock has said all that already. So each survivor gets a threshold of its own, from when
//! it can run again.

use core::time::Duration;
use std::collections::{HashMap, HashSet};
use std::vec::Vec;

use super::{Primitive, Problem, ProblemKind};
use crate::hooks::Stamp;

/// Primitives are known by their numbers.
#[derive(Default)]
pub(super) struct Recovery {
    /// Those whose holders could not run at the last look.
    stuck: Vec<u64>,
    /// The last look at which each was stuck, or the look after that.
    freed_at: HashMap<u64, Stamp>,
    /// When the holder of one was last seen waiting for another. It may be about to try again.
    awaited_at: HashMap<(u64, u64), Stamp>,
}

impl Recovery {
    /// Takes the `problems` of each look in turn.
    pub(super) fn update(&mut self, problems: &[&Problem], older_than: Duration) {
        let now = Stamp::now();
        let of_kind = |kind| problems.iter().copied().filter(move |it| it.kind() == kind);
        for hold in of_kind(ProblemKind::LongHold) {
            if self.excuses(hold) {
                let awaited = hold.primitives()[1..].iter();
                self.awaited_at.extend(awaited.map(|it| ((subject(hold), it.id()), now)));
            }
        }
        self.awaited_at.retain(|_, at| now.since(*at) < older_than);

        let mut stuck = self.in_line(&of_kind(ProblemKind::LongHold).map(subject).collect());
        stuck.extend(
            of_kind(ProblemKind::Deadlock).flat_map(Problem::primitives).map(Primitive::id),
        );
        self.freed_at.extend(self.stuck.iter().chain(&stuck).map(|&id| (id, now)));
        self.freed_at.retain(|_, at| now.since(*at) < older_than);
        self.stuck = stuck;
    }

    pub(super) fn excuses(&self, problem: &Problem) -> bool {
        problem.kind() == ProblemKind::LongHold && self.freed_at.contains_key(&subject(problem))
    }

    /// Those whose holders wait in a line, each for the next of `long_held`. A line must end at a
    /// holder that can run, since that holder's report is to stand for them all.
    fn in_line(&self, long_held: &HashSet<u64>) -> Vec<u64> {
        let (mut behind, mut unplaced) = (HashMap::<_, Vec<_>>::new(), HashSet::new());
        for &(held, awaited) in self.awaited_at.keys().filter(|it| long_held.contains(&it.1)) {
            behind.entry(awaited).or_default().push(held);
            unplaced.insert(held);
        }
        let mut ahead: Vec<_> = long_held.difference(&unplaced).copied().collect();
        let mut in_line = Vec::new();
        while let Some(primitive) = ahead.pop() {
            for &held in behind.get(&primitive).into_iter().flatten() {
                if unplaced.remove(&held) {
                    ahead.push(held);
                    in_line.push(held);
                }
            }
        }
        in_line
    }
}

/// The primitive of a long hold. Its other primitives are those that the holder waits for.
fn subject(long_hold: &Problem) -> u64 {
    long_hold.primitives()[0].id()
}
