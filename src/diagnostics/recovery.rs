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
        let long_holds: Vec<_> = of_kind(ProblemKind::LongHold).copied().collect();
        let in_line = in_line(&long_holds, older_than);
        stuck.extend(in_line.into_iter().filter(|id| self.freed_at.contains_key(id)));

        let now = Stamp::now();
        self.freed_at.extend(self.stuck.iter().chain(&stuck).map(|&id| (id, now)));
        self.freed_at.retain(|_, freed_at| now.since(*freed_at) < older_than);
        self.stuck = stuck;
    }

    pub(super) fn excuses(&self, problem: &Problem) -> bool {
        problem.kind() == ProblemKind::LongHold && self.freed_at.contains_key(&subject(problem))
    }
}

/// The primitives whose holders are in a line of `long_holds`, each waiting for the next. A line ends
/// at a holder that can run, and that holder's report will stand for them all.
fn in_line(long_holds: &[&Problem], older_than: Duration) -> HashSet<u64> {
    let held: HashSet<_> = long_holds.iter().map(|it| subject(it)).collect();
    let is_blocking = |awaited: &&Primitive| {
        held.contains(&awaited.id()) && awaited.blocked().any(|wait| wait.age() >= older_than)
    };
    let (mut ahead, mut behind) = (Vec::new(), HashMap::<_, Vec<_>>::new());
    for hold in long_holds {
        let mut awaited = hold.primitives()[1..].iter().filter(is_blocking).peekable();
        ahead.extend(awaited.peek().is_none().then(|| subject(hold)));
        awaited.for_each(|it| behind.entry(it.id()).or_default().push(subject(hold)));
    }
    let ends: HashSet<_> = ahead.iter().copied().collect();
    let mut in_line = HashSet::new();
    while let Some(primitive) = ahead.pop() {
        let next = behind.remove(&primitive).into_iter().flatten();
        ahead.extend(next.filter(|id| !ends.contains(id) && in_line.insert(*id)));
    }
    in_line
}

/// The primitive of a long hold. Its other primitives are those that the holder waits for.
fn subject(long_hold: &Problem) -> u64 {
    long_hold.primitives()[0].id()
}
