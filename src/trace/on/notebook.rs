//! Where the [notes](mod@super::notes) lie, and when they go.
//!
//! A primitive has no `Drop` to remove its note. But a note matters only while its primitive has a
//! record, since a later record copies the primitive afresh. So a *sweep* removes the notes of the
//! primitives that have none. The exception is a semaphore that is too small for its waits, because
//! nobody need be there between one wait that times out and the next.

use core::cmp::Reverse;
use core::sync::atomic::AtomicIsize;
use core::sync::atomic::Ordering::Relaxed;
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::vec::Vec;

use super::{Note, Stamp, Subject, fork, registry};

const SHARDS: usize = 32;
/// A sweep spares the notes of so many deserted semaphores, and of one more for each record.
const DESERTED: usize = 1024;
/// A sweep is due after so many new notes, and one more for every [`RECORDS_PER_NOTE`] records.
const NEW_NOTES: isize = 512;
const RECORDS_PER_NOTE: usize = 8;

static NOTEBOOK: [Mutex<Shard>; SHARDS] = [const { Mutex::new(Shard::new()) }; SHARDS];
static UNTIL_SWEEP: AtomicIsize = AtomicIsize::new(NEW_NOTES);

/// By the primitive's number.
type Shard = BTreeMap<u64, Note>;

/// `change` runs under the lock. So of two racing changes the later has both, and no change is dated
/// before a snapshot that missed it.
pub(super) fn write(id: u64, change: impl FnOnce(&mut Note)) {
    let mut is_new = false;
    change(lock(id).entry(id).or_insert_with(|| {
        is_new = true;
        Note::default()
    }));
    if is_new && UNTIL_SWEEP.fetch_sub(1, Relaxed) <= 1 {
        // At once, so that other threads do not sweep too.
        UNTIL_SWEEP.store(NEW_NOTES, Relaxed);
        let (scanned_from, mut ids) = (Stamp::now(), Vec::new());
        registry::sample(|entry| ids.push(entry.subject.id));
        UNTIL_SWEEP.fetch_add((ids.len() / RECORDS_PER_NOTE) as isize, Relaxed);
        sweep(ids, scanned_from);
    }
}

/// `ids` has the primitive of each record that was found by a scan which began at `scanned_from`.
pub(crate) fn sweep(mut ids: Vec<u64>, scanned_from: Stamp) {
    ids.sort_unstable();
    let mut deserted = Vec::new();
    for mut shard in (0..SHARDS as u64).map(lock) {
        shard.retain(|id, note| {
            if note.written_at >= scanned_from || ids.binary_search(id).is_ok() {
                return true;
            }
            let is_short = note.is_short();
            deserted.extend(is_short.then_some((Reverse(note.written_at), *id)));
            is_short
        });
    }
    deserted.sort_unstable();
    for (_, id) in deserted.into_iter().skip(DESERTED + ids.len()) {
        let mut shard = lock(id);
        if shard.get(&id).is_some_and(|note| note.written_at < scanned_from) {
            shard.remove(&id);
        }
    }
}

/// Every note, with its primitive's number.
pub(crate) fn notes() -> Vec<(u64, Note)> {
    let mut all = Vec::new();
    for shard in (0..SHARDS as u64).map(lock) {
        all.extend(shard.iter().map(|(&id, note)| (id, note.clone())));
    }
    all
}

/// What has become of the primitive of which a record has this `copy`.
pub(crate) fn as_amended(copy: Subject) -> Subject {
    let shard = lock(copy.id);
    shard.get(&copy.id).and_then(|note| note.amendment.as_ref()).map_or(copy, |it| it.subject)
}

/// Nothing that runs under this lock takes another, but for the allocator and [`lock_all`].
fn lock(number: u64) -> MutexGuard<'static, Shard> {
    fork::arrange();
    NOTEBOOK[number as usize % SHARDS].lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(unix)]
pub(super) type AllShards = [MutexGuard<'static, Shard>; SHARDS];

#[cfg(unix)]
pub(super) fn lock_all() -> AllShards {
    core::array::from_fn(|shard| lock(shard as u64))
}
