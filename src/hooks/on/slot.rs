//! Room for one entry, which a snapshot can read without stopping its writer.
//!
//! It is a sequence lock. The version is odd while there is an entry, and a reader that finds the
//! same odd version before and after has read nothing of another.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicUsize, fence};

use super::site::AtomicSite;
use super::{AtomicU64, Flag, Site, Stamp, Subject, Tags, Who};
use crate::hooks::Progress;
use crate::policy::Request;

/// One hold or wait.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) subject: Subject,
    pub(crate) role: Role,
    pub(crate) request: Request,
    pub(crate) site: Site,
    pub(crate) who: Who,
    pub(crate) since: Stamp,
    /// The rest means nothing for a hold.
    pub(crate) polled: Stamp,
    pub(crate) turn: Progress,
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
        Self { subject, role, request, site, who, since, polled, turn: Progress::Waiting, turned }
    }

    /// Whether it asked a semaphore for more permits than the semaphore had then.
    pub(crate) fn was_too_large(&self) -> bool {
        self.subject.lacks(self.request.arg())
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
    total: AtomicU64,
    made_at: AtomicSite,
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
const _: () = assert!(Progress::ALL.len() as u64 <= TURN + 1);

impl Slot {
    pub(super) fn new(number: u64) -> Self {
        Self { number, ..Self::default() }
    }

    /// For the slot's one owner, while it is vacant.
    #[inline(always)]
    pub(super) fn fill(&self, entry: &Entry) {
        let Entry { subject, request, .. } = entry;
        let is_shared = matches!(request, Request::Shared(_));
        let tags = subject.tags.for_record(entry.role, is_shared);
        // Whoever reads any of what follows also sees that the last entry has gone.
        fence(Release);
        self.id.store(subject.id, Relaxed);
        self.total.store(subject.total as u64, Relaxed);
        self.made_at.store(subject.made_at);
        self.tags.store(tags.0, Relaxed);
        self.arg.store(request.arg(), Relaxed);
        self.site.store(entry.site);
        self.set_since(entry.since);
        self.who.store(entry.who.pack(), Relaxed);
        if entry.role == Role::Wait {
            self.polled.store(entry.polled.0, Relaxed);
            self.set_turn(entry.turn, entry.turned);
        }
        self.version.store(self.version.load(Relaxed) + 1, Release);
    }

    /// For the slot's one owner, while it is filled.
    #[inline]
    pub(super) fn vacate(&self) {
        self.version.store(self.version.load(Relaxed) + 1, Release);
    }

    /// For the slot's one owner.
    pub(super) fn set_role(&self, role: Role) {
        let tags = Tags(self.tags.load(Relaxed));
        self.tags.store(tags.of_primitive().for_record(role, tags.has(Flag::Shared)).0, Relaxed);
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
    pub(super) fn set_turn(&self, turn: Progress, at: Stamp) {
        self.turn.store(at.0 & !TURN | turn as u64, Release);
    }

    #[inline]
    pub(super) fn is_at(&self, turn: Progress) -> bool {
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
        let tags = Tags(self.tags.load(Relaxed));
        // A hold leaves the last wait's turn in the slot.
        let turn = if tags.role() == Role::Wait { turn } else { Progress::Waiting as u64 };
        let arg = self.arg.load(Relaxed);
        let entry = Entry {
            subject: Subject {
                id: self.id.load(Relaxed),
                total: self.total.load(Relaxed) as i64,
                made_at: self.made_at.load(),
                tags: tags.of_primitive(),
            },
            role: tags.role(),
            request: if tags.has(Flag::Shared) {
                Request::Shared(arg)
            } else {
                Request::Exclusive(arg)
            },
            site: self.site.load(),
            who: self.who(),
            since: Stamp(self.since.load(Relaxed)),
            polled: Stamp(self.polled.load(Relaxed)),
            turn: Progress::ALL[(turn & TURN) as usize],
            turned: Stamp(turn & !TURN),
        };
        fence(Acquire);
        (self.version.load(Relaxed) == serial.version).then_some(entry)
    }
}
