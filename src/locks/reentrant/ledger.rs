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
    /// Edits the counts of `owner`. An owner that holds nothing has no entry.
    fn edit<R>(&mut self, owner: OwnerId, edit: impl FnOnce(&mut Counts) -> R) -> R;
}

/// For a lock with one holder at a time.
pub(super) type OneOwner = Option<(OwnerId, Counts)>;

impl Ledger for OneOwner {
    #[inline]
    fn edit<R>(&mut self, owner: OwnerId, edit: impl FnOnce(&mut Counts) -> R) -> R {
        let own = self.filter(|&(holder, _)| holder == owner);
        let before = own.map_or(Counts::NONE, |(_, counts)| counts);
        let mut counts = before;
        let result = edit(&mut counts);
        if counts != before {
            *self = (counts != Counts::NONE).then_some((owner, counts));
        }
        result
    }
}

#[cfg(feature = "alloc")]
pub(super) type ManyOwners = alloc::collections::BTreeMap<OwnerId, Counts>;

#[cfg(feature = "alloc")]
impl Ledger for ManyOwners {
    #[inline]
    fn edit<R>(&mut self, owner: OwnerId, edit: impl FnOnce(&mut Counts) -> R) -> R {
        use alloc::collections::btree_map::Entry;

        let entry = self.entry(owner);
        let mut counts = match &entry {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(_) => Counts::NONE,
        };
        let result = edit(&mut counts);
        match (entry, counts) {
            (Entry::Occupied(entry), Counts::NONE) => _ = entry.remove(),
            (Entry::Occupied(entry), _) => *entry.into_mut() = counts,
            (Entry::Vacant(_), Counts::NONE) => {}
            (Entry::Vacant(entry), _) => _ = entry.insert(counts),
        }
        result
    }
}
