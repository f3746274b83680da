//! What a primitive knows about itself.

use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::clock::AtomicU64;
use super::console::{self, Resource};
use super::entry::{Origin, Subject, Who};
use super::note::Note;
use super::registry::IS_RECORDING;
use super::site::{AtomicSite, Site};
use super::{fork, notes, who};
use crate::hooks::terms::Kind;
use crate::policy::{Fairness, Request};

pub(crate) struct Identity {
    /// Zero until it is needed, since `new` is `const`. Unlike an address, never used again.
    id: AtomicU64,
    pub(super) kind: Kind,
    site: AtomicSite,
    is_first_use: AtomicBool,
    /// Set once the id and the origin are final.
    is_used: AtomicBool,
    capacity: u64,
    is_leased: bool,
    is_silenced: AtomicBool,
    has_grown: AtomicBool,
    has_note: AtomicBool,
    resource: Resource,
}

impl Identity {
    #[track_caller]
    pub(crate) const fn new(kind: Kind) -> Self {
        Self {
            id: AtomicU64::new(0),
            kind,
            site: AtomicSite::new(Site::caller()),
            is_first_use: AtomicBool::new(false),
            is_used: AtomicBool::new(false),
            capacity: 0,
            is_leased: false,
            is_silenced: AtomicBool::new(false),
            has_grown: AtomicBool::new(false),
            has_note: AtomicBool::new(false),
            resource: Resource::new(),
        }
    }

    #[track_caller]
    pub(crate) const fn of_queue(fairness: Fairness) -> Self {
        let mut identity = Self::new(Kind::Synchronizer);
        identity.is_leased = !matches!(fairness, Fairness::Fifo | Fairness::Barging);
        identity
    }

    #[inline]
    pub(crate) const fn set_kind(&mut self, kind: Kind) {
        self.kind = kind;
    }

    /// The most permits, or readers, that can be out at once.
    #[inline]
    pub(crate) const fn set_capacity(&mut self, capacity: u64) {
        self.capacity = capacity;
    }

    /// For the primitive of a key, whose keyed type is `family`.
    #[cfg(feature = "keyed")]
    #[inline]
    pub(crate) fn inherit(&mut self, family: &Self) {
        self.site = AtomicSite::new(family.site.load());
        self.is_silenced = AtomicBool::new(family.is_silenced.load(Relaxed));
    }

    pub(crate) fn silence(&self) {
        self.is_silenced.store(true, Relaxed);
        // The records that exist have copies from before.
        self.write_note(|_| ());
    }

    /// For one that is about to grow, and so may grow again.
    #[inline]
    pub(crate) fn forget_capacity(&self) {
        if IS_RECORDING && !self.has_grown.load(Acquire) {
            self.write_note(|note| note.has_grown = true);
            self.has_grown.store(true, Release);
        }
    }

    /// A semaphore has gained so many permits, or lost them.
    #[inline]
    pub(crate) fn resized(&self, change: i64) {
        if change != 0 {
            self.write_note(|note| note.resize(change));
        }
    }

    /// A wait of whoever is running has left the queue with nothing.
    pub(crate) fn gave_up(&self, request: Request, site: Site) {
        self.note_give_up(request, site, who::current(None));
    }

    /// It is worth a note only if a holder may be to blame.
    pub(super) fn note_give_up(&self, request: Request, site: Site, who: Who) {
        if self.kind.is_held() {
            self.write_note(|note| note.add_give_up(request, site, who));
        }
    }

    /// The subject is copied under the note's lock, so the later of two writers leaves the later copy.
    fn write_note(&self, change: impl FnOnce(&mut Note)) {
        if !IS_RECORDING {
            return;
        }
        let id = self.id();
        let mut notes = notes::shard_of(id);
        let subject = self.subject();
        let note = notes.entry(id).or_insert_with(|| {
            self.has_note.store(true, Relaxed);
            Note::blank(subject)
        });
        note.subject = subject;
        change(note);
    }

    /// What tokio-console shows it as, for a call at `site`, if anyone may be listening.
    #[inline]
    pub(super) fn resource(&self, site: Site) -> Option<&Resource> {
        console::is_wanted().then(|| self.open_resource(site))
    }

    #[cold]
    fn open_resource(&self, site: Site) -> &Resource {
        self.resource.open(self.used_at(site).origin);
        &self.resource
    }

    /// What to copy into the record of a call at `site`.
    #[inline]
    pub(super) fn used_at(&self, site: Site) -> Subject {
        if !self.is_used.load(Acquire) {
            self.first_used_at(site);
        }
        self.subject()
    }

    #[cold]
    fn first_used_at(&self, site: Site) {
        self.id();
        // `Arc::default` and the like call a constructor from a line that tells the user nothing.
        if self.site.load().is_in_a_library() && !site.is_in_a_library() {
            self.site.store(site);
            self.is_first_use.store(true, Relaxed);
            if self.has_note.load(Relaxed) {
                self.write_note(|_| ());
            }
        }
        self.is_used.store(true, Release);
    }

    #[inline]
    fn subject(&self) -> Subject {
        let is_first_use = self.is_first_use.load(Relaxed);
        Subject {
            id: self.id.load(Relaxed),
            origin: Origin { kind: self.kind, site: self.site.load(), is_first_use },
            capacity: self.capacity,
            is_leased: self.is_leased,
            is_silenced: self.is_silenced.load(Relaxed),
        }
    }

    /// Every record and every note begins with this.
    fn id(&self) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        if self.id.load(Acquire) == 0 {
            fork::arrange();
            _ = self.id.compare_exchange(0, NEXT.fetch_add(1, Relaxed), Release, Relaxed);
        }
        self.id.load(Relaxed)
    }
}

impl Drop for Identity {
    #[inline]
    fn drop(&mut self) {
        if *self.has_note.get_mut() {
            let id = *self.id.get_mut();
            notes::shard_of(id).remove(&id);
        }
    }
}
