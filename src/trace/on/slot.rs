//! Room for one entry, which a snapshot can read without stopping its writer.
//!
//! It is a sequence lock. The version is odd while there is an entry, and a reader that finds the
//! same odd version before and after has read nothing of another.

use core::panic::Location;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicUsize, fence};

use super::identity::Subject;
use super::{AtomicU64, Site, Stamp, Who};
use crate::policy::Request;
use crate::trace::{Kind, Turn};

/// One hold or wait.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) subject: Subject,
    pub(crate) role: Role,
    pub(crate) request: Request,
    pub(crate) site: Site,
    pub(crate) who: Who,
    pub(crate) since: Stamp,
    /// The rest is for waits.
    pub(crate) polled: Stamp,
    pub(crate) turn: Turn,
    pub(crate) turned: Stamp,
}

impl Entry {
    #[inline]
    pub(super) fn new(
        subject: Subject,
        role: Role,
        request: Request,
        site: Site,
        who: Who,
        now: Stamp,
    ) -> Self {
        let (since, polled, turned) = (now, now, now);
        Self { subject, role, request, site, who, since, polled, turn: Turn::Waiting, turned }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Wait,
    /// A hold whose guard borrows its primitive, and so tends to stay with whoever took it.
    Borrowed,
    /// A hold whose guard is made to be sent elsewhere.
    Owned,
    /// A borrowed hold that a thread took without a waker, perhaps for one of the tasks it runs.
    Tried,
}

/// Tells an entry from every other, past or future.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Serial {
    slot: u64,
    version: u64,
}

#[derive(Default)]
pub(super) struct Slot {
    number: u64,
    /// Its place in the registry's list, whose lock guards it.
    pub(super) index: AtomicUsize,
    version: AtomicU64,
    id: AtomicU64,
    capacity: AtomicU64,
    made_at: AtomicSite,
    /// A byte each: the kind, the role, whether it is leased, and whether the request is shared.
    tags: AtomicU64,
    arg: AtomicU64,
    site: AtomicSite,
    who: AtomicU64,
    since: AtomicU64,
    polled: AtomicU64,
    /// A stamp, with the turn in place of its lowest bits, so that both change at once.
    turn: AtomicU64,
}

const TURN: u64 = 7;
const _: () = assert!(Turn::ALL.len() as u64 <= TURN + 1);

impl Slot {
    pub(super) fn new(number: u64) -> Self {
        Self { number, ..Self::default() }
    }

    /// For the slot's one owner, while it is vacant.
    #[inline(always)]
    pub(super) fn fill(&self, entry: &Entry) {
        let Entry { subject, request, .. } = entry;
        let is_shared = matches!(request, Request::Shared(_));
        let tags =
            [subject.kind as u8, entry.role as u8, subject.is_leased.into(), is_shared.into()];
        // Whoever reads any of what follows also sees that the last entry has gone.
        fence(Release);
        self.id.store(subject.id, Relaxed);
        self.capacity.store(subject.capacity, Relaxed);
        self.made_at.store(subject.made_at);
        self.tags.store(u32::from_le_bytes(tags).into(), Relaxed);
        self.arg.store(request.arg(), Relaxed);
        self.site.store(entry.site);
        self.set_since(entry.since);
        self.set_polled(entry.who, entry.polled);
        self.set_turn(entry.turn, entry.turned);
        self.version.store(self.version.load(Relaxed) + 1, Release);
    }

    /// For the slot's one owner, while it is filled.
    #[inline]
    pub(super) fn vacate(&self) {
        self.version.store(self.version.load(Relaxed) + 1, Release);
    }

    /// For the slot's one owner.
    #[cfg(feature = "keyed")]
    pub(super) fn set_role(&self, role: Role) {
        let mut tags = self.tags.load(Relaxed).to_le_bytes();
        tags[1] = role as u8;
        self.tags.store(u64::from_le_bytes(tags), Relaxed);
    }

    pub(super) fn who(&self) -> Who {
        Who::unpack(self.who.load(Relaxed))
    }

    #[inline]
    pub(super) fn set_since(&self, since: Stamp) {
        self.since.store(since.0, Relaxed);
    }

    #[inline]
    pub(super) fn set_polled(&self, who: Who, at: Stamp) {
        self.who.store(who.pack(), Relaxed);
        self.polled.store(at.0, Relaxed);
    }

    /// Releases, so that a wait which appears in a queue has its new `since`.
    #[inline]
    pub(super) fn set_turn(&self, turn: Turn, at: Stamp) {
        self.turn.store(at.0 & !TURN | turn as u64, Release);
    }

    #[inline]
    pub(super) fn is_at(&self, turn: Turn) -> bool {
        self.turn.load(Relaxed) & TURN == turn as u64
    }

    /// `None` while it is vacant.
    pub(super) fn serial(&self) -> Option<Serial> {
        let version = self.version.load(Acquire);
        (version % 2 == 1).then_some(Serial { slot: self.number, version })
    }

    /// The entry that had `serial`, unless it has gone.
    pub(super) fn read(&self, serial: Serial) -> Option<Entry> {
        let turn = self.turn.load(Acquire);
        let [kind, role, is_leased, is_shared, ..] = self.tags.load(Relaxed).to_le_bytes();
        let arg = self.arg.load(Relaxed);
        let entry = Entry {
            subject: Subject {
                id: self.id.load(Relaxed),
                capacity: self.capacity.load(Relaxed),
                made_at: self.made_at.load()?,
                kind: Kind::ALL[usize::from(kind)],
                is_leased: is_leased != 0,
            },
            role: [Role::Wait, Role::Borrowed, Role::Owned, Role::Tried][usize::from(role)],
            request: if is_shared != 0 { Request::Shared(arg) } else { Request::Exclusive(arg) },
            site: self.site.load()?,
            who: self.who(),
            since: Stamp(self.since.load(Relaxed)),
            polled: Stamp(self.polled.load(Relaxed)),
            turn: Turn::ALL[(turn & TURN) as usize],
            turned: Stamp(turn & !TURN),
        };
        fence(Acquire);
        (self.version.load(Relaxed) == serial.version).then_some(entry)
    }
}

#[derive(Default)]
struct AtomicSite(AtomicPtr<Location<'static>>);

impl AtomicSite {
    #[inline]
    fn store(&self, site: Site) {
        self.0.store(ptr::from_ref(site.0).cast_mut(), Relaxed);
    }

    fn load(&self) -> Option<Site> {
        // SAFETY: it is null, or `store` made it of a `&'static` to a constant of the program.
        unsafe { self.0.load(Relaxed).as_ref() }.map(Site)
    }
}
