//! What a primitive knows about itself.

use core::panic::Location;
use core::sync::atomic::Ordering::Relaxed;

use super::AtomicU64;
use crate::trace::Kind;

/// A place in the user's program.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Site(pub(crate) &'static Location<'static>);

impl Site {
    #[inline]
    #[track_caller]
    pub(crate) const fn caller() -> Self {
        Self(Location::caller())
    }
}

/// It has no `Drop`, which would keep a primitive out of `const` code.
pub(crate) struct Identity {
    /// Zero until the first record, since `new` is `const`. Unlike an address, never used again.
    id: AtomicU64,
    /// Zero if it is not known.
    capacity: AtomicU64,
    made_at: Site,
    kind: Kind,
    is_leased: bool,
}

/// A record's copy of an [`Identity`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subject {
    pub(crate) id: u64,
    pub(crate) capacity: u64,
    pub(crate) made_at: Site,
    pub(crate) kind: Kind,
    pub(crate) is_leased: bool,
}

impl Identity {
    #[track_caller]
    pub(crate) const fn new(is_leased: bool) -> Self {
        Self {
            id: AtomicU64::new(0),
            capacity: AtomicU64::new(0),
            made_at: Site::caller(),
            kind: Kind::Synchronizer,
            is_leased,
        }
    }

    pub(crate) const fn set_kind(&mut self, kind: Kind) {
        self.kind = kind;
    }

    #[cfg(feature = "keyed")]
    pub(crate) const fn set_made_at(&mut self, site: Site) {
        self.made_at = site;
    }

    /// The most permits, or readers, that can be out at once.
    pub(crate) const fn set_capacity(&mut self, capacity: u64) {
        self.capacity = AtomicU64::new(capacity);
    }

    /// For one that has grown, and so may grow again.
    #[inline]
    pub(crate) fn forget_capacity(&self) {
        self.capacity.store(0, Relaxed);
    }

    #[inline]
    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    #[inline]
    pub(super) fn subject(&self) -> Subject {
        let id = match self.id.load(Relaxed) {
            0 => self.assign_id(),
            id => id,
        };
        let Self { made_at, kind, is_leased, .. } = *self;
        Subject { id, capacity: self.capacity.load(Relaxed), made_at, kind, is_leased }
    }

    #[cold]
    fn assign_id(&self) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let id = NEXT.fetch_add(1, Relaxed);
        self.id.compare_exchange(0, id, Relaxed, Relaxed).err().unwrap_or(id)
    }
}
