//! Room for one entry, which a snapshot can read without stopping its writer.
//!
//! It is a sequence lock. The version is odd while there is an entry, and a reader that finds the
//! same odd version before and after has read nothing of another.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, fence};

use super::clock::{AtomicU64, Stamp};
use super::entry::{Entry, Origin, Role, Subject, Who};
use super::site::AtomicSite;
use crate::hooks::terms::{Kind, Progress};
use crate::policy::Request;

#[derive(Default)]
pub(super) struct AtomicEntry {
    /// Its place in the registry's list, whose lock guards it.
    pub(super) index: AtomicUsize,
    version: AtomicU64,
    id: AtomicU64,
    kind: AtomicU8,
    made_at: AtomicSite,
    is_first_use: AtomicBool,
    capacity: AtomicU64,
    is_leased: AtomicBool,
    is_silenced: AtomicBool,
    role: AtomicU8,
    is_shared: AtomicBool,
    arg: AtomicU64,
    site: AtomicSite,
    /// A number, with the variant in its lowest two bits.
    who: AtomicU64,
    since: AtomicU64,
    polled_at: AtomicU64,
    /// A stamp, with the progress in place of its lowest bits, so that both change at once.
    progress: AtomicU64,
}

const PROGRESS: u64 = 7;
const _: () = assert!(Progress::ALL.len() as u64 <= PROGRESS + 1);
const ROLES: [Role; 4] = [Role::Wait, Role::Borrowed, Role::Owned, Role::Tried];

impl AtomicEntry {
    /// For its one owner, while it is vacant.
    #[inline(always)]
    pub(super) fn fill(&self, entry: &Entry) {
        let Entry { subject, request, .. } = entry;
        // Whoever reads any of what follows also sees that the last entry has gone.
        fence(Release);
        self.id.store(subject.id, Relaxed);
        self.kind.store(subject.origin.kind as u8, Relaxed);
        self.made_at.store(subject.origin.site);
        self.is_first_use.store(subject.origin.is_first_use, Relaxed);
        self.capacity.store(subject.capacity, Relaxed);
        self.is_leased.store(subject.is_leased, Relaxed);
        self.is_silenced.store(subject.is_silenced, Relaxed);
        self.set_role(entry.role);
        self.is_shared.store(matches!(request, Request::Shared(_)), Relaxed);
        self.arg.store(request.arg(), Relaxed);
        self.site.store(entry.site);
        self.set_who(entry.who);
        self.set_since(entry.since);
        if entry.role == Role::Wait {
            self.set_polled_at(entry.polled_at);
            self.set_progress(entry.progress, entry.progressed_at);
        }
        self.version.store(self.version.load(Relaxed) + 1, Release);
    }

    /// For its one owner, while it is filled.
    #[inline]
    pub(super) fn vacate(&self) {
        self.version.store(self.version.load(Relaxed) + 1, Release);
    }

    #[inline]
    pub(super) fn set_role(&self, role: Role) {
        self.role.store(role as u8, Relaxed);
    }

    pub(super) fn who(&self) -> Who {
        let bits = self.who.load(Relaxed);
        [Who::Tokio, Who::Waker, Who::Thread][bits as usize & 3](bits >> 2)
    }

    #[inline]
    pub(super) fn set_who(&self, who: Who) {
        let bits = match who {
            Who::Tokio(id) => id << 2,
            Who::Waker(address) => address << 2 | 1,
            Who::Thread(id) => id << 2 | 2,
        };
        self.who.store(bits, Relaxed);
    }

    #[inline]
    pub(super) fn set_since(&self, since: Stamp) {
        self.since.store(since.0, Relaxed);
    }

    #[inline]
    pub(super) fn set_polled_at(&self, at: Stamp) {
        self.polled_at.store(at.0, Relaxed);
    }

    /// Releases, so that a wait which appears in a queue has its new `since`.
    #[inline]
    pub(super) fn set_progress(&self, progress: Progress, at: Stamp) {
        self.progress.store(at.0 & !PROGRESS | progress as u64, Release);
    }

    #[inline]
    pub(super) fn is_at(&self, progress: Progress) -> bool {
        self.progress.load(Relaxed) & PROGRESS == progress as u64
    }

    /// The present entry's version, or `None` while it is vacant.
    pub(super) fn version(&self) -> Option<u64> {
        Some(self.version.load(Acquire)).filter(|version| version % 2 == 1)
    }

    /// The number of the primitive, which is right only if the entry can still be read afterwards.
    pub(super) fn id(&self) -> u64 {
        self.id.load(Relaxed)
    }

    /// The entry that had `version`, unless it has gone.
    pub(super) fn read(&self, version: u64) -> Option<Entry> {
        let progress = self.progress.load(Acquire);
        let role = ROLES[usize::from(self.role.load(Relaxed))];
        // A hold leaves the last wait's progress in place.
        let progress = if role == Role::Wait { progress } else { Progress::Waiting as u64 };
        let request =
            if self.is_shared.load(Relaxed) { Request::Shared } else { Request::Exclusive };
        let entry = Entry {
            subject: Subject {
                id: self.id(),
                origin: Origin {
                    kind: Kind::ALL[usize::from(self.kind.load(Relaxed))],
                    site: self.made_at.load(),
                    is_first_use: self.is_first_use.load(Relaxed),
                },
                capacity: self.capacity.load(Relaxed),
                is_leased: self.is_leased.load(Relaxed),
                is_silenced: self.is_silenced.load(Relaxed),
            },
            role,
            request: request(self.arg.load(Relaxed)),
            site: self.site.load(),
            who: self.who(),
            since: Stamp(self.since.load(Relaxed)),
            polled_at: Stamp(self.polled_at.load(Relaxed)),
            progress: Progress::ALL[(progress & PROGRESS) as usize],
            progressed_at: Stamp(progress & !PROGRESS),
        };
        fence(Acquire);
        (self.version.load(Relaxed) == version).then_some(entry)
    }
}
