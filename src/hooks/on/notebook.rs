//! Where the [notes](mod@super::notes) lie, and when they go.
//!
//! A primitive has no `Drop` to remove its note. But a note matters only while its primitive has a
//! record, since a later record copies the primitive afresh. So a *sweep* removes the notes of the
//! primitives that have none. The exception is a semaphore that is too small for its waits, because
//! nobody need be there between one wait that times out and the next.

use core::cmp::Reverse;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize};
use std::boxed::Box;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::vec::Vec;

use super::shelf::Shelf;
use super::{Note, Stamp, Subject, fork, registry};

const SHARDS: usize = 32;
/// Each shard spares the notes of so many deserted semaphores, and more if there are many records.
const DESERTED: usize = 48;
/// A sweep is due after at least so many new notes.
const NEW_NOTES: usize = 512;
/// A writer's sweep reads about so many records, and as many notes, for each new note.
const EFFORT: usize = 8;

static NOTEBOOK: [Mutex<Shelf>; SHARDS] = [const { Mutex::new(Shelf::EMPTY) }; SHARDS];
static UNTIL_SWEEP: AtomicIsize = AtomicIsize::new(NEW_NOTES as isize);

/// `change` runs under the lock. So of two racing changes the later has both, and no change is dated
/// before a snapshot that missed it.
pub(super) fn write(id: u64, change: impl FnOnce(&mut Note)) {
    static IS_STOCKED: AtomicBool = AtomicBool::new(false);
    if !IS_STOCKED.load(Relaxed) && !IS_STOCKED.swap(true, Relaxed) {
        (0..SHARDS).for_each(|shard| lock(shard).stock());
    }
    let mut shard = lock(shard_of(id));
    let (note, is_new) = shard.get_or_insert(id);
    change(note);
    drop(shard);
    if is_new && UNTIL_SWEEP.fetch_sub(1, Relaxed) <= 1 {
        // At once, so that other threads do not sweep too.
        UNTIL_SWEEP.store(NEW_NOTES as isize, Relaxed);
        sweep_some();
    }
}

/// The writer has work of its own, so it sweeps only enough shards to gain on the new notes.
fn sweep_some() {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let (scanned_from, mut ids) = (Stamp::now(), Vec::new());
    registry::sample(|entry| ids.push(entry.subject.id));
    let mut unread = EFFORT * NEW_NOTES + ids.len();
    let broom = Broom::new(ids, scanned_from);
    for _ in 0..SHARDS {
        let mut shard = lock(NEXT.fetch_add(1, Relaxed) % SHARDS);
        unread = unread.saturating_sub(shard.notes().len());
        broom.sweep(&mut shard);
        if unread == 0 {
            break;
        }
    }
}

/// Sweeps every shard, and gives the notes that are left, each with its primitive's number.
///
/// `ids` has the primitive of each record that was found by a scan which began at `scanned_from`.
pub(crate) fn notes(ids: Vec<u64>, scanned_from: Stamp) -> Vec<(u64, Box<Note>)> {
    let (broom, mut all) = (Broom::new(ids, scanned_from), Vec::new());
    for mut shard in (0..SHARDS).map(lock) {
        broom.sweep(&mut shard);
        all.extend_from_slice(shard.notes());
    }
    all
}

/// What has become of the primitive of which a record has this `copy`.
pub(crate) fn as_amended(copy: Subject) -> Subject {
    let shard = lock(shard_of(copy.id));
    shard.get(copy.id).and_then(|note| note.amendment.as_ref()).map_or(copy, |it| it.subject)
}

/// What one scan of the records says of which notes matter.
struct Broom {
    /// Sorted, with one for each record.
    ids: Vec<u64>,
    scanned_from: Stamp,
}

impl Broom {
    /// It also puts off the next sweep.
    fn new(mut ids: Vec<u64>, scanned_from: Stamp) -> Self {
        UNTIL_SWEEP.store((NEW_NOTES + ids.len() / EFFORT) as isize, Relaxed);
        ids.sort_unstable();
        Self { ids, scanned_from }
    }

    fn sweep(&self, shard: &mut Shelf) {
        let is_in_use = |id, note: &Note| {
            self.ids.binary_search(&id).is_ok() || note.written_at >= self.scanned_from
        };
        let mut deserted = Vec::new();
        shard.retain(|id, note| {
            if is_in_use(id, note) {
                return true;
            }
            let is_short = note.is_short();
            deserted.extend(is_short.then_some(Reverse(note.written_at)));
            is_short
        });
        deserted.sort_unstable();
        if let Some(&Reverse(stale)) = deserted.get(DESERTED + self.ids.len() / SHARDS) {
            shard.retain(|id, note| note.written_at > stale || is_in_use(id, note));
        }
    }
}

/// A connection that makes several primitives numbers those of one sort at even steps. Multiplying by
/// the golden ratio spreads them all the same.
fn shard_of(id: u64) -> usize {
    (id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SHARDS.ilog2())) as usize
}

/// Nothing that runs under this lock takes another, but for the allocator and [`lock_all`].
fn lock(shard: usize) -> MutexGuard<'static, Shelf> {
    fork::arrange();
    NOTEBOOK[shard].lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(unix)]
pub(super) type AllShards = [MutexGuard<'static, Shelf>; SHARDS];

#[cfg(unix)]
pub(super) fn lock_all() -> AllShards {
    core::array::from_fn(lock)
}
