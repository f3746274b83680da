//! Which holds stand in a waiter's way.

use std::vec::Vec;

use super::{Party, Primitive, Want};
use crate::trace::Turn;

/// How much evidence is asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standard {
    Proof,
    Suspicion,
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

/// How much of a primitive's capacity `want` uses.
fn weight(want: Want) -> u64 {
    match want {
        Want::Permits(permits) => permits,
        // Waiting for a group's jobs to end is its purpose.
        Want::Ticket => 0,
        _ => 1,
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
        let served =
            primitive.waiters.iter().filter(|it| matches!(it.turn, Turn::Given | Turn::Called));
        let total = primitive.holders.iter().chain(served).map(|party| weight(party.want())).sum();
        let kinds = [Lock, Write, Init, Read, UpgradableRead].map(|want| (want, 0));
        Self { primitive, kinds, weight: 0, total }
    }

    pub(super) fn add(&mut self, held: Want) {
        self.weight += weight(held);
        self.kinds.iter_mut().filter(|(kind, _)| *kind == held).for_each(|(_, count)| *count += 1);
    }

    pub(super) fn remove(&mut self, held: Want) {
        self.weight -= weight(held);
        self.kinds.iter_mut().filter(|(kind, _)| *kind == held).for_each(|(_, count)| *count -= 1);
    }

    /// Whether `wanted` cannot be had for as long as these holds last, whatever the others do.
    pub(super) fn blocks(&self, wanted: Want, standard: Standard) -> bool {
        let is_excluded =
            self.kinds.iter().any(|&(held, count)| count > 0 && excludes(held, wanted));
        let leaves_too_little =
            || self.primitive.capacity.is_some_and(|most| self.weight + weight(wanted) > most);
        // Permits may be added, and a user's rules may wait for anything.
        let is_all_there_is = || standard == Standard::Suspicion && self.weight == self.total;
        match wanted {
            _ if self.weight == 0 => false,
            Want::Read | Want::UpgradableRead => is_excluded || leaves_too_little(),
            Want::Permits(_) => leaves_too_little() || is_all_there_is(),
            Want::Request(_) => is_all_there_is(),
            _ => is_excluded,
        }
    }
}

/// Of `holds` that together block `wanted`, those that have a part in it.
pub(super) fn in_the_way<'a>(
    holds: impl Iterator<Item = &'a Party> + Clone,
    wanted: Want,
) -> Vec<&'a Party> {
    let excluding: Vec<_> = holds.clone().filter(|hold| excludes(hold.want(), wanted)).collect();
    if excluding.is_empty() {
        holds.filter(|hold| weight(hold.want()) > 0).collect()
    } else {
        excluding
    }
}

/// Whether `waiter` would wait for `holds` even with nobody ahead of it, as far as a lock can tell.
pub(super) fn is_excluded_by(holds: &[&Party], waiter: &Party) -> bool {
    holds.first().is_some_and(|hold| excludes(hold.want(), waiter.want()))
}
