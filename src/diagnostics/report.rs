//! How primitives and problems print.

use core::fmt;
use std::collections::HashMap;
use std::format;
use std::string::String;

use super::party::Party;
use super::primitive::{Permits, Primitive};
use super::problem::Problem;
use super::problem::ProblemKind::{Deadlock, LongHold, Neglected, Shortage};
use super::want::Want;
use crate::hooks::Role;

/// So many alike print as one line with a count.
const MANY: usize = 4;

impl fmt::Display for Primitive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_primitive(self, f, "")
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&headline(self))?;
        for primitive in self.primitives() {
            writeln!(f)?;
            write_primitive(primitive, f, "  ")?;
        }
        advice(self).lines().try_for_each(|line| write!(f, "\n  {line}"))
    }
}

pub(super) fn title(primitive: &Primitive) -> String {
    format!("{} (#{})", primitive.subject.origin, primitive.id())
}

fn write_primitive(primitive: &Primitive, f: &mut fmt::Formatter<'_>, indent: &str) -> fmt::Result {
    write!(f, "{indent}{}", title(primitive))?;
    if let Some(Permits { total, free, .. }) = primitive.permits {
        write!(f, " has {} in all, {free} free", Want::Permits(total))?;
    }
    let likeness = |it: &Party| (it.location(), it.role == Role::Wait, it.progress, it.want());
    let mut counts = HashMap::<_, usize>::new();
    primitive.parties().for_each(|party| *counts.entry(likeness(party)).or_default() += 1);
    for party in primitive.parties() {
        match counts.get(&likeness(party)) {
            Some(..MANY) => write!(f, "\n{indent}  {party}")?,
            Some(count) => {
                write!(f, "\n{indent}  {count} like this: {party}")?;
                counts.remove(&likeness(party));
            }
            None => {}
        }
    }
    primitive.gave_up.iter().try_for_each(|waits| write!(f, "\n{indent}  {waits}"))
}

pub(super) fn headline(problem: &Problem) -> String {
    match (problem.kind(), problem.tasks, problem.is_certain) {
        (Deadlock, tasks, true) => {
            format!("deadlock: {tasks} tasks wait for each other")
        }
        (Deadlock, 1, false) => {
            "likely deadlock: a task waits for itself, unless another branch or task has the guard"
                .into()
        }
        (Deadlock, tasks, false) => {
            format!("likely deadlock: {tasks} tasks wait for what they hold between them")
        }
        (Neglected, ..) => "neglected wait: its turn came, and nobody polls it".into(),
        (LongHold, ..) => "long hold: it keeps others waiting".into(),
        (Shortage, ..) => "shortage: a semaphore is asked for more permits than it has".into(),
    }
}

pub(super) fn advice(problem: &Problem) -> &'static str {
    let first = &problem.primitives()[0];
    let wanted = first.waiters.last().map(Party::want);
    match (problem.kind(), problem.primitives().len(), wanted) {
        (Deadlock, 2.., _) => {
            "Take these in the same order everywhere, or let go of one before waiting for the next."
        }
        (Deadlock, _, Some(Want::Init)) => "Do not ask for a cell from inside its own initialiser.",
        (Deadlock, _, Some(Want::Read)) if first.waiters.len() > 1 => {
            "A read queues behind a waiting writer, so use the first guard or drop it before reading again."
        }
        (Deadlock, _, Some(Want::Permits(_))) => {
            "Take all the permits in one call, or give back the first before waiting for more."
        }
        (Deadlock, ..) => "Use the guard that is held, or drop it before asking again.",
        (Neglected, ..) => {
            "If the task stopped polling that wait, as in a `select!`, drop the future itself \
             (not a `pin!` of it), or spawn it.\n\
             If the task cannot run because a worker thread is blocked, move the blocking call \
             to `spawn_blocking`."
        }
        (LongHold, 2.., _) => "Drop the guard before its holder starts that wait.",
        (LongHold, ..) => {
            "Drop the guard sooner. Check that the future which has it is still being polled, \
             and that its thread is not blocked.\n\
             If holding it this long is normal, pass the primitive to `diagnostics::silence`."
        }
        (Shortage, ..) if first.permits.is_some_and(|it| it.total < it.most) => {
            "Permits were forgotten or removed. Drop each permit instead of calling `forget`, \
             or replace it with `add_permits`.\n\
             If its permits count jobs or credit, pass the semaphore to `diagnostics::silence`."
        }
        (Shortage, ..) => {
            "Ask for no more permits than the semaphore has. A larger request blocks all those \
             behind it."
        }
    }
}
