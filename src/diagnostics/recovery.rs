//! The time that a watchdog gives a deadlock's survivors to let go.
//!
//! A survivor's hold is as old as the deadlock was, and has kept others out for as long. The report
//! of the deadlock has said all that already. So each survivor gets a threshold of its own, from when
//! it can run again.

use core::time::Duration;
use std::collections::{HashMap, HashSet};
use std::vec::Vec;

use super::{Primitive, Problem, ProblemKind};
use crate::trace::Stamp;

/// Primitives are known by their numbers.
#[derive(Default)]
pub(super) struct Recovery {
    /// Those whose holders could not run at the last look.
    stuck: Vec<u64>,
    /// The last look at which each was stuck, or the look after that.
    freed_at: HashMap<u64, Stamp>,
}

impl Recovery {
    /// Takes the `problems` of each look in turn.
    pub(super) fn update(&mut self, problems: &[&Problem], older_than: Duration) {
        let of_kind = |kind| problems.iter().filter(move |it| it.kind() == kind);
        let deadlocked = of_kind(ProblemKind::Deadlock).flat_map(|it| it.primitives());
        let mut stuck: Vec<_> = deadlocked.map(Primitive::id).collect();

        let held: HashSet<_> = of_kind(ProblemKind::LongHold).map(|it| subject(it)).collect();
        let is_in_line = |problem: &&&Problem| {
            problem.primitives()[1..].iter().any(|awaited| {
                held.contains(&awaited.id())
                    && awaited.waiters.iter().any(|wait| wait.is_blocked_for(older_than))
            })
        };
        let survivors = of_kind(ProblemKind::LongHold).filter(|it| self.excuses(it));
        stuck.extend(survivors.filter(is_in_line).map(|it| subject(it)));

        let now = Stamp::now();
        self.freed_at.extend(self.stuck.iter().chain(&stuck).map(|&id| (id, now)));
        self.freed_at.retain(|_, freed_at| now.since(*freed_at) < older_than);
        self.stuck = stuck;
    }

    pub(super) fn excuses(&self, problem: &Problem) -> bool {
        problem.kind() == ProblemKind::LongHold && self.freed_at.contains_key(&subject(problem))
    }
}

/// The primitive of a long hold. Its other primitives are those that the holder waits for.
fn subject(long_hold: &Problem) -> u64 {
    long_hold.primitives()[0].id()
}
