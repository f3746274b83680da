//! What a primitive knows about itself.

use core::mem;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::notes::Loss;
use super::site::AtomicSite;
use super::{AtomicU64, Flag, Site, Tags, notebook};
use crate::hooks::Kind;
use crate::policy::Fairness;

/// It has no `Drop`, which would keep a primitive out of `const` code.
pub(crate) struct Identity {
    /// Zero until the first record, since `new` is `const`. Unlike an address, never used again.
    id: AtomicU64,
    /// The bits of [`Subject::total`].
    total: AtomicU64,
    made_at: AtomicSite,
    tags: AtomicU64,
}

/// A record's copy of an [`Identity`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subject {
    pub(crate) id: u64,
    /// A semaphore's permits, free or held. It is negative if more have been removed than there were.
    pub(crate) total: i64,
    pub(crate) made_at: Site,
    pub(crate) tags: Tags,
}

impl Subject {
    /// For a semaphore, its total, which is zero while it is in debt.
    pub(crate) fn permits(&self) -> Option<u64> {
        let is_semaphore = self.tags.is(Kind::Semaphore) || self.tags.is(Kind::KeyedSemaphore);
        is_semaphore.then_some(self.total.max(0) as u64)
    }

    pub(super) fn lacks(&self, permits: u64) -> bool {
        self.permits().is_some_and(|total| permits > total)
    }
}

impl Identity {
    #[track_caller]
    pub(crate) const fn new(kind: Kind) -> Self {
        Self::with_tags(Tags(0).with_kind(kind))
    }

    #[track_caller]
    pub(crate) const fn of_queue(fairness: Fairness) -> Self {
        let is_leased = !matches!(fairness, Fairness::Fifo | Fairness::Barging);
        Self::with_tags(Tags(0).with_kind(Kind::Synchronizer).with(Flag::Leased, is_leased))
    }

    #[inline]
    pub(crate) const fn set_origin(&mut self, kind: Kind, made_at: Site) {
        self.set_kind(kind);
        self.made_at = AtomicSite::new(made_at);
    }

    #[track_caller]
    const fn with_tags(tags: Tags) -> Self {
        Self {
            id: AtomicU64::new(0),
            total: AtomicU64::new(0),
            made_at: AtomicSite::new(Site::caller()),
            tags: AtomicU64::new(tags.0),
        }
    }

    #[inline]
    pub(crate) const fn set_kind(&mut self, kind: Kind) {
        self.tags = AtomicU64::new(self.take_tags().with_kind(kind).0);
    }

    /// For the primitive of a key, whose keyed type is `family`.
    #[cfg(feature = "keyed")]
    #[inline]
    pub(crate) fn inherit(&mut self, family: &Self) {
        self.made_at = AtomicSite::new(family.made_at.load());
        *self.tags.get_mut() |= family.tags().0 & Flag::Silenced as u64;
    }

    /// The most permits, or readers, that can be out at once.
    #[inline]
    pub(crate) const fn set_capacity(&mut self, capacity: u64) {
        self.total = AtomicU64::new(capacity);
        let tags = self.take_tags().with(Flag::BeganEmpty, capacity == 0);
        self.tags = AtomicU64::new(tags.with_most(capacity).0);
    }

    /// The only way to read an atomic in `const` code.
    #[inline]
    const fn take_tags(&mut self) -> Tags {
        Tags(mem::replace(&mut self.tags, AtomicU64::new(0)).into_inner())
    }

    pub(crate) fn silence(&self) {
        self.tags.fetch_or(Flag::Silenced as u64, Relaxed);
        self.amend_records(None);
    }

    /// For one that has grown, and so may grow again.
    pub(crate) fn forget_capacity(&self) {
        if self.tags().capacity().is_some() {
            self.tags.fetch_or(Flag::Grown as u64, Relaxed);
            self.amend_records(None);
        }
    }

    /// A semaphore has gained so many permits, or lost them.
    pub(crate) fn resized(&self, change: i64) {
        self.change_total(change, false);
    }

    /// A holder has used up its permits.
    pub(crate) fn consumed(&self, permits: u64) {
        if !self.tags().has(Flag::Consumed) {
            self.tags.fetch_or(Flag::Consumed as u64, Relaxed);
        }
        self.change_total(-(permits as i64), true);
    }

    fn change_total(&self, change: i64, is_consumed: bool) {
        if change == 0 {
            return;
        }
        let before = self.total.fetch_add(change as u64, Relaxed) as i64;
        let [total_before, total] =
            [before, before.wrapping_add(change)].map(|it| it.max(0) as u64);
        let _ = self.tags.fetch_update(Relaxed, Relaxed, |tags| {
            (total > Tags(tags).most()?).then(|| Tags(tags).with_most(total).0)
        });
        self.amend_records((change < 0).then_some(Loss { total_before, is_consumed }));
    }

    /// A holder is giving back what it has.
    #[inline]
    pub(crate) fn returned(&self) {
        if self.tags().has(Flag::NoneReturned) {
            self.first_returned();
        }
    }

    #[cold]
    fn first_returned(&self) {
        self.tags.fetch_and(!(Flag::NoneReturned as u64), Relaxed);
        // It matters only once the semaphore has grown, and growing leaves a note of its own.
        if self.tags().capacity().is_none() {
            self.amend_records(None);
        }
    }

    /// Leaves a note of a change, since the records that exist have copies from before it.
    fn amend_records(&self, loss: Option<Loss>) {
        // Either this write comes after the one in `assign_id`, or every record sees the change.
        let id = match self.id.load(Acquire) {
            0 => self.id.fetch_add(0, AcqRel),
            id => id,
        };
        if id != 0 {
            notebook::write(id, |note| note.amend(self.subject_as(id), loss));
        }
    }

    #[inline]
    pub(super) fn tags(&self) -> Tags {
        Tags(self.tags.load(Relaxed))
    }

    /// What to copy into the record of a call at `site`.
    #[inline]
    pub(super) fn subject(&self, site: Site) -> Subject {
        self.subject_as(match self.id.load(Acquire) {
            0 => self.assign_id(site),
            id => id,
        })
    }

    #[inline]
    fn subject_as(&self, id: u64) -> Subject {
        let total = self.total.load(Relaxed) as i64;
        Subject { id, total, made_at: self.made_at.load(), tags: self.tags() }
    }

    #[cold]
    fn assign_id(&self, first_use: Site) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        // `Arc::default` and the like call a constructor from a line that tells the user nothing.
        if self.made_at.load().is_in_a_library() && !first_use.is_in_a_library() {
            self.made_at.store(first_use);
            self.tags.fetch_or(Flag::FirstUse as u64, Relaxed);
        }
        let id = NEXT.fetch_add(1, Relaxed);
        self.id.compare_exchange(0, id, AcqRel, Acquire).err().unwrap_or(id)
    }
}
