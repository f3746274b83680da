//! One primitive with its holders and waiters, and how that prints.

use core::fmt;
use core::panic::Location;
use std::collections::HashMap;
use std::vec::Vec;

use super::{Party, Want};
use crate::trace::{Entry, Kind, Role, Turn};

/// So many alike print as one line with a count.
const CROWD: usize = 4;

/// A lock, semaphore or other primitive that is held or waited for.
///
/// ```
/// let mutex = aqs::Mutex::new(());
/// let _guard = mutex.try_lock().unwrap();
///
/// let snapshot = aqs::diagnostics::snapshot();
/// let [primitive] = snapshot.primitives() else { panic!() };
/// assert_eq!(primitive.kind(), "Mutex");
/// assert_eq!((primitive.holders().len(), primitive.waiters().len()), (1, 0));
/// ```
#[derive(Clone, Debug)]
pub struct Primitive {
    pub(super) kind: Kind,
    made_at: &'static Location<'static>,
    /// The most permits or readers that can be out at once, if it has never grown.
    pub(super) capacity: Option<u64>,
    pub(super) is_leased: bool,
    pub(super) holders: Vec<Party>,
    pub(super) waiters: Vec<Party>,
}

impl Primitive {
    pub(super) fn new(entry: &Entry) -> Self {
        Self {
            kind: entry.subject.kind,
            made_at: entry.subject.made_at.0,
            capacity: Some(entry.subject.capacity),
            is_leased: entry.subject.is_leased,
            holders: Vec::new(),
            waiters: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, entry: &Entry, party: Party) {
        self.capacity = self.capacity.filter(|_| entry.subject.capacity != 0);
        if entry.role == Role::Wait { &mut self.waiters } else { &mut self.holders }.push(party);
    }

    /// Puts the parties in order, once all have been added.
    pub(super) fn sort(&mut self) {
        use core::cmp::Reverse;
        self.holders.sort_by_key(|holder| Reverse(holder.age()));
        self.waiters.sort_by_key(|waiter| {
            let is_served = matches!(waiter.turn, Turn::Given | Turn::Answered);
            Reverse((is_served, waiter.want() == Want::Upgrade, waiter.age()))
        });
    }

    /// The same primitive, with only some of its parties.
    pub(super) fn with<'a>(
        &self,
        holders: impl IntoIterator<Item = &'a Party>,
        waiters: impl IntoIterator<Item = &'a Party>,
    ) -> Self {
        let holders = holders.into_iter().cloned().collect();
        Self { holders, waiters: waiters.into_iter().cloned().collect(), ..*self }
    }

    pub(super) fn parties(&self) -> impl Iterator<Item = &Party> {
        self.holders.iter().chain(&self.waiters)
    }

    /// The name of its type, such as `"Mutex"`. One with a policy of your own is a `"Synchronizer"`.
    pub fn kind(&self) -> &'static str {
        self.kind.name()
    }

    /// The call that made it.
    pub fn location(&self) -> &'static Location<'static> {
        self.made_at
    }

    /// Those who have a guard, oldest first. A hold that was forgotten or adopted is not among them.
    pub fn holders(&self) -> &[Party] {
        &self.holders
    }

    /// Those who wait, first to last. One whose turn has come stays until it is polled.
    pub fn waiters(&self) -> &[Party] {
        &self.waiters
    }

    pub(super) fn write(&self, f: &mut fmt::Formatter<'_>, indent: &str) -> fmt::Result {
        write!(f, "{indent}{} made at {}", self.kind(), self.made_at)?;
        let likeness =
            |party: &Party| (party.location(), party.role == Role::Wait, party.turn, party.want());
        let mut counts = HashMap::<_, usize>::new();
        self.parties().for_each(|party| *counts.entry(likeness(party)).or_default() += 1);
        for party in self.parties() {
            match counts.get(&likeness(party)) {
                Some(..CROWD) => write!(f, "\n{indent}  {party}")?,
                Some(count) => {
                    write!(f, "\n{indent}  {count} like this: {party}")?;
                    counts.remove(&likeness(party));
                }
                None => {}
            }
        }
        Ok(())
    }
}

impl fmt::Display for Primitive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, "")
    }
}
