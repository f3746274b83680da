//! The time that a watchdog gives a deadlock's survivors to let go.
//!
//! A survivor's hold is as old as the deadlock was, and has kept others out for as long. The report
//! of the deadlock has said all that already.

use core::time::Duration;
use std::collections::HashMap;
use std::vec::Vec;

use super::{Primitive, Problem, ProblemKind};
use crate::trace::Stamp;

/// Primitives are known by their numbers.
#[derive(Default)]
pub(super) struct Recovery {
    in_deadlock: Vec<u64>,
    /// The look after the last one that found each in a deadlock.
    freed_at: HashMap<u64, Stamp>,
}

impl Recovery {
    /// Takes the `problems` of each look in turn, and leaves out the long holds of the primitives
    /// that have been in a deadlock within `older_than`.
    pub(super) fn excuse(&mut self, problems: &mut Vec<Problem>, now: Stamp, older_than: Duration) {
        self.freed_at.extend(self.in_deadlock.drain(..).map(|id| (id, now)));
        self.freed_at.retain(|_, freed_at| now.since(*freed_at) < older_than);
        let deadlocks = problems.iter().filter(|it| it.kind() == ProblemKind::Deadlock);
        self.in_deadlock.extend(deadlocks.flat_map(Problem::primitives).map(Primitive::id));
        problems.retain(|problem| {
            problem.kind() != ProblemKind::LongHold
                || !self.freed_at.contains_key(&problem.primitives()[0].id())
        });
    }
}
