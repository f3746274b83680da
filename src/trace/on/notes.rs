//! What no live record can say: that a wait gave up, or that a primitive changed after the record
//! copied it.
//!
//! A primitive has no `Drop` to remove its notes. So they lie in tables of a fixed size, where a new
//! note takes the place of the one that was used longest ago.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::vec::Vec;

use super::{Departures, Entry, Flag, Peaks, Site, Stamp, Subject, fork};

const SHARDS: usize = 32;
/// How many notes of each sort a shard keeps.
const PLACES: usize = 16;

/// All zeroes, so the tables take no room in the binary, and no memory until they are written.
static NOTES: [Mutex<Shard>; SHARDS] = [const { Mutex::new(Shard::EMPTY) }; SHARDS];

pub(super) struct Shard {
    amendments: Table<u64, Amendment>,
    /// By primitive, by line, and by whether the request was above the primitive's total.
    give_ups: Table<(u64, Site, bool), GiveUps>,
}

impl Shard {
    const EMPTY: Self = Self { amendments: Table::EMPTY, give_ups: Table::EMPTY };
}

/// A primitive as it has been `since` its last change.
#[derive(Clone, Copy)]
pub(crate) struct Amendment {
    pub(crate) subject: Subject,
    pub(crate) since: Stamp,
    /// The totals from which a semaphore has shrunk.
    pub(crate) totals: Peaks<12>,
    /// When a holder last used up a permit.
    pub(crate) consumed_at: Stamp,
}

impl Amendment {
    /// For a primitive that has no note, and so has not changed as far as anyone knows.
    pub(crate) const fn none(subject: Subject) -> Self {
        Self { subject, since: Stamp::ORIGIN, totals: Peaks::NONE, consumed_at: Stamp::ORIGIN }
    }
}

/// A semaphore's loss of permits.
pub(super) struct Loss {
    pub(super) total_before: u64,
    pub(super) is_consumed: bool,
}

/// The waits from one line that have left one primitive with nothing.
#[derive(Clone, Copy)]
pub(crate) struct GiveUps {
    pub(crate) latest: Entry,
    pub(crate) departures: Departures,
    /// How much they asked for.
    pub(crate) sizes: Peaks<4>,
}

/// `read` runs under the lock, so that of two racing changes the later note has both. The clock is
/// read there too, so that no note is dated before a snapshot that missed it.
pub(super) fn amend(id: u64, loss: Option<Loss>, read: impl FnOnce() -> Subject) {
    let mut shard = lock(id);
    let (subject, now) = (read(), Stamp::now());
    let note = shard.amendments.get_or_insert(id, || {
        // A note that has lost its place may have said that permits were being used up.
        let consumed_at = if subject.tags.has(Flag::Consumed) { now } else { Stamp::ORIGIN };
        Amendment { consumed_at, ..Amendment::none(subject) }
    });
    (note.subject, note.since) = (subject, now);
    if let Some(Loss { total_before, is_consumed }) = loss {
        note.totals.add(total_before, now);
        if is_consumed {
            note.consumed_at = now;
        }
    }
}

/// Asking keeps the note, so it lasts while a watchdog sees the primitive's waiters.
pub(crate) fn amendment(id: u64) -> Option<Amendment> {
    lock(id).amendments.get(&id).copied()
}

pub(super) fn gave_up(wait: Entry) {
    let Entry { subject, site, request, .. } = wait;
    let is_too_large = request.arg() > subject.permits();
    // The lines of one primitive spread out, so that it can have more of them than a shard keeps.
    let mut shard = lock(subject.id.wrapping_add(site.0.line().into()));
    let none = || GiveUps { latest: wait, departures: Departures::NONE, sizes: Peaks::NONE };
    let give_ups = shard.give_ups.get_or_insert((subject.id, site, is_too_large), none);
    // The semaphore has outgrown all the earlier requests, so theirs was another shortage.
    if is_too_large && give_ups.sizes.all().iter().all(|size| size.height <= subject.permits()) {
        *give_ups = none();
    }
    let now = Stamp::milestone();
    give_ups.latest = wait;
    give_ups.departures.add(now);
    give_ups.sizes.add(request.arg(), now);
}

pub(crate) fn give_ups() -> Vec<GiveUps> {
    let mut all = Vec::new();
    (0..SHARDS as u64).for_each(|shard| all.extend(lock(shard).give_ups.values().copied()));
    all
}

/// Nothing that runs under this lock takes another, but for [`lock_all`].
fn lock(number: u64) -> MutexGuard<'static, Shard> {
    fork::arrange();
    NOTES[number as usize % SHARDS].lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(unix)]
pub(super) type AllShards = [MutexGuard<'static, Shard>; SHARDS];

#[cfg(unix)]
pub(super) fn lock_all() -> AllShards {
    core::array::from_fn(|shard| lock(shard as u64))
}

struct Table<K, V> {
    places: [Place<K, V>; PLACES],
    /// For each place, the value of `uses` when it was last used.
    used_at: [u64; PLACES],
    uses: u64,
}

/// An `Option` whose `None` is sure to be zero.
#[repr(u8)]
enum Place<K, V> {
    Vacant,
    Taken(K, V),
}

impl<K: PartialEq, V> Table<K, V> {
    const EMPTY: Self =
        Self { places: [const { Place::Vacant }; PLACES], used_at: [0; PLACES], uses: 0 };

    fn get(&mut self, key: &K) -> Option<&mut V> {
        self.find(key).map(|index| self.touch(index))
    }

    fn get_or_insert(&mut self, key: K, value: impl FnOnce() -> V) -> &mut V {
        let index = self.find(&key).unwrap_or_else(|| {
            let stalest = (0..PLACES).min_by_key(|&index| self.used_at[index]).unwrap_or(0);
            self.places[stalest] = Place::Taken(key, value());
            stalest
        });
        self.touch(index)
    }

    fn values(&self) -> impl Iterator<Item = &V> {
        self.places.iter().filter_map(|place| match place {
            Place::Taken(_, value) => Some(value),
            Place::Vacant => None,
        })
    }

    fn find(&self, key: &K) -> Option<usize> {
        self.places.iter().position(|place| matches!(place, Place::Taken(it, _) if it == key))
    }

    fn touch(&mut self, index: usize) -> &mut V {
        self.uses += 1;
        self.used_at[index] = self.uses;
        let Place::Taken(_, value) = &mut self.places[index] else { unreachable!() };
        value
    }
}
