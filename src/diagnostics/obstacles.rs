//! Which holds stand in a waiter's way.

use std::vec::Vec;

use super::party::Party;
use super::primitive::Primitive;
use super::want::Want;
use crate::hooks::Progress;

/// How much evidence is asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standard {
    /// Anything that hints at a way out counts as one.
    Strict,
    /// Whatever may be stuck counts as stuck.
    Loose,
}

/// Whether `wanted` cannot be had while there is even one hold of `held`.
fn excludes(held: Want, wanted: Want) -> bool {
    use Want::*;
    match (held, wanted) {
        // The upgradable read is the upgrader's own.
        (_, Upgrade) => held == Read,
        (Lock | Write | Init, _) | (_, Write) | (UpgradableRead, UpgradableRead) => true,
        _ => false,
    }
}

/// Some of a primitive's holds, summed up.
pub(super) struct Tally<'a> {
    primitive: &'a Primitive,
    /// How many there are of each kind that can exclude others.
    kinds: [(Want, usize); 5],
    weight: u64,
    /// The weight of all that is out, including what waiters have been given.
    total: u64,
}

impl<'a> Tally<'a> {
    pub(super) fn empty(primitive: &'a Primitive) -> Self {
        use Want::*;
        let served = primitive
            .waiters
            .iter()
            .filter(|it| matches!(it.progress, Progress::Given | Progress::Called));
        let total = primitive.holders.iter().chain(served).map(|party| party.want().weight()).sum();
        let kinds = [Lock, Write, Init, Read, UpgradableRead].map(|want| (want, 0));
        Self { primitive, kinds, weight: 0, total }
    }

    pub(super) fn add(&mut self, held: Want) {
        self.weight += held.weight();
        self.kinds.iter_mut().filter(|(kind, _)| *kind == held).for_each(|(_, count)| *count += 1);
    }

    pub(super) fn remove(&mut self, held: Want) {
        self.weight -= held.weight();
        self.kinds.iter_mut().filter(|(kind, _)| *kind == held).for_each(|(_, count)| *count -= 1);
    }

    /// Whether `wanted` cannot be had for as long as these holds last, whatever the others do.
    pub(super) fn blocks(&self, wanted: Want, standard: Standard) -> bool {
        let is_excluded =
            self.kinds.iter().any(|&(held, count)| count > 0 && excludes(held, wanted));
        let leaves_too_little =
            || self.primitive.capacity.is_some_and(|most| self.weight + wanted.weight() > most);
        // Permits may be added, and a user's rules may wait for anything.
        let is_all_there_is = || standard == Standard::Loose && self.weight == self.total;
        match wanted {
            _ if self.weight == 0 => false,
            Want::Read | Want::UpgradableRead => is_excluded || leaves_too_little(),
            Want::Permits(_) => leaves_too_little() || is_all_there_is(),
            Want::Request(_) => is_all_there_is(),
            _ => is_excluded,
        }
    }

    /// As [`blocks`](Self::blocks), for a wait that has gone. That there is nothing else out says
    /// little then, so it goes by the primitive's size wherever that is known.
    pub(super) fn shuts_out(&self, wanted: Want) -> bool {
        match (self.primitive.total_permits(), self.primitive.capacity) {
            (Some(total), _) => wanted.weight() <= total && self.weight + wanted.weight() > total,
            (None, Some(_)) => self.blocks(wanted, Standard::Strict),
            (None, None) => self.blocks(wanted, Standard::Loose),
        }
    }
}

/// Of `holds` that together block `wanted`, those that have a part in it.
pub(super) fn in_the_way<'a, T>(
    holds: impl Iterator<Item = &'a T> + Clone,
    held: impl Fn(&T) -> Want,
    wanted: Want,
) -> Vec<&'a T> {
    let excluding: Vec<_> = holds.clone().filter(|hold| excludes(held(hold), wanted)).collect();
    if excluding.is_empty() {
        holds.filter(|hold| held(hold).weight() > 0).collect()
    } else {
        excluding
    }
}

/// Whether `waiter` would wait for `holds` even with nobody ahead of it, as far as a lock can tell.
pub(super) fn is_excluded_by(holds: &[&Party], waiter: &Party) -> bool {
    holds.first().is_some_and(|hold| excludes(hold.want(), waiter.want()))
}
