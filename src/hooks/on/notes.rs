//! Where a snapshot finds the notes, by their primitives' numbers.
//!
//! A primitive owns its note: only the primitive writes it, and dropping the primitive removes it.
//! Most primitives never have one.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use super::entry::Subject;
use super::note::Note;
use crate::unwind;

pub(super) const SHARDS: usize = 32;
/// How many notes a snapshot looks at before it lets go of a lock.
const STRIDE: usize = 64;

pub(super) type Notes = BTreeMap<u64, Note>;

static NOTES: [Mutex<Notes>; SHARDS] = [const { Mutex::new(BTreeMap::new()) }; SHARDS];

/// Nothing runs under these locks but the code of a note and the allocator.
pub(super) fn lock(shard: usize) -> MutexGuard<'static, Notes> {
    unwind::lock(&NOTES[shard])
}

/// A connection that makes several primitives numbers those of one sort at even steps. Multiplying by
/// the golden ratio spreads them all the same.
pub(super) fn shard_of(id: u64) -> MutexGuard<'static, Notes> {
    lock((id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SHARDS.ilog2())) as usize)
}

pub(crate) fn note_of(subject: Subject) -> Note {
    shard_of(subject.id).get(&subject.id).cloned().unwrap_or(Note::blank(subject))
}

/// Copies the notes that are wanted.
pub(super) fn select(is_wanted: impl Fn(&Note) -> bool) -> Notes {
    let mut wanted = Notes::new();
    for shard in 0..SHARDS {
        let mut next = Some(0);
        while let Some(first) = next {
            let notes = lock(shard);
            let mut rest = notes.range(first..);
            let stride = rest.by_ref().take(STRIDE).filter(|(_, note)| is_wanted(note));
            wanted.extend(stride.map(|(&id, note)| (id, note.clone())));
            next = rest.next().map(|(&id, _)| id);
        }
    }
    wanted
}
