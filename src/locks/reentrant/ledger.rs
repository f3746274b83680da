//! How many guards each owner has.

use super::owner::OwnerId;
use crate::Request;
use crate::locks::rwlock::policy::{READ, WRITE};

/// One owner's guards of one lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Counts {
    pub(super) reads: u32,
    pub(super) writes: u32,
}

impl Counts {
    pub(super) const NONE: Self = Self { reads: 0, writes: 0 };
    pub(super) const SOLE_WRITE: Self = Self { reads: 0, writes: 1 };

    /// The argument of the one hold on the synchronizer that stands for all of them.
    pub(super) fn held(self) -> u64 {
        match self {
            Self::NONE => 0,
            Self { writes: 0, .. } => READ.arg(),
            _ => WRITE.arg(),
        }
    }

    pub(super) fn add(&mut self, kind: Request) {
        let count = self.of(kind);
        *count = count.checked_add(1).expect("an owner can hold a lock at most u32::MAX times");
    }

    pub(super) fn remove(&mut self, kind: Request) {
        *self.of(kind) -= 1;
    }

    fn of(&mut self, kind: Request) -> &mut u32 {
        if kind == READ { &mut self.reads } else { &mut self.writes }
    }
}

/// Records only the owners that have a guard.
pub(crate) trait Ledger {
    fn counts(&self, owner: OwnerId) -> Counts;
    fn set_counts(&mut self, owner: OwnerId, counts: Counts);
}

/// For a lock with one holder at a time.
pub(super) type OneOwner = Option<(OwnerId, Counts)>;

impl Ledger for OneOwner {
    fn counts(&self, owner: OwnerId) -> Counts {
        self.filter(|&(holder, _)| holder == owner).map_or(Counts::NONE, |(_, counts)| counts)
    }

    fn set_counts(&mut self, owner: OwnerId, counts: Counts) {
        *self = (counts != Counts::NONE).then_some((owner, counts));
    }
}

#[cfg(feature = "alloc")]
pub(super) type ManyOwners = alloc::collections::BTreeMap<OwnerId, Counts>;

#[cfg(feature = "alloc")]
impl Ledger for ManyOwners {
    fn counts(&self, owner: OwnerId) -> Counts {
        self.get(&owner).copied().unwrap_or(Counts::NONE)
    }

    fn set_counts(&mut self, owner: OwnerId, counts: Counts) {
        match counts {
            Counts::NONE => self.remove(&owner),
            _ => self.insert(owner, counts),
        };
    }
}
