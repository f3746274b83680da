//! A fair read-write lock made of two lists, on which the reference models are built.

use std::collections::{BTreeMap, VecDeque};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Read,
    Upgradable,
    Write,
}

/// Each `who` holds once at most. One that asks again while it holds is upgrading.
pub struct PlainLock {
    max_readers: usize,
    holders: BTreeMap<usize, Kind>,
    queue: VecDeque<(usize, Kind)>,
}

impl PlainLock {
    pub fn new(max_readers: usize) -> Self {
        Self { max_readers, holders: BTreeMap::new(), queue: VecDeque::new() }
    }

    pub fn held_by(&self, who: usize) -> Option<Kind> {
        self.holders.get(&who).copied()
    }

    pub fn is_queued(&self, who: usize) -> bool {
        self.queue.iter().any(|&(waiter, _)| waiter == who)
    }

    pub fn queue_len(&self) -> usize {
        self.queue.len()
    }

    fn admits(&self, who: usize, kind: Kind) -> bool {
        let mut others = self.holders.iter().filter(|&(&holder, _)| holder != who);
        others.clone().count() < self.max_readers
            && others
                .all(|(_, &held)| held.min(kind) == Kind::Read && held.max(kind) != Kind::Write)
    }

    pub fn try_take(&mut self, who: usize, kind: Kind) -> bool {
        let is_due = self.queue.is_empty() || self.held_by(who).is_some();
        let is_taken = is_due && self.admits(who, kind);
        if is_taken {
            self.holders.insert(who, kind);
        }
        is_taken
    }

    pub fn ask(&mut self, who: usize, kind: Kind) {
        if !self.try_take(who, kind) {
            let place = if self.held_by(who).is_some() { 0 } else { self.queue.len() };
            self.queue.insert(place, (who, kind));
        }
    }

    /// Takes `who` out of the queue, and leaves it holding `kept`.
    pub fn keep(&mut self, who: usize, kept: Option<Kind>) {
        self.queue.retain(|&(waiter, _)| waiter != who);
        self.holders.remove(&who);
        self.holders.extend(kept.map(|kind| (who, kind)));
        while let Some(&(next, kind)) =
            self.queue.front().filter(|next| self.admits(next.0, next.1))
        {
            self.queue.pop_front();
            self.holders.insert(next, kind);
        }
    }

    /// Gives whatever `from` holds to `to`.
    pub fn pass(&mut self, from: usize, to: usize) {
        let held = self.holders.remove(&from);
        self.holders.extend(held.map(|kind| (to, kind)));
    }
}
