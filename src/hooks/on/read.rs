//! Reading the records and the notes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::vec::Vec;

use super::entry::Entry;
use super::notes::{self, Notes};
use super::{fork, registry};

pub(crate) struct Reading {
    /// They were all there at one moment: each was seen before it, and again after.
    pub(crate) entries: Vec<Entry>,
    /// Those of the entries' primitives, and of the semaphores that may be short.
    pub(crate) notes: Notes,
    /// By the threads' numbers.
    pub(crate) thread_names: BTreeMap<u64, Arc<str>>,
}

pub(crate) fn read_all() -> Reading {
    fork::arrange();
    let mut seen = Vec::new();
    registry::scan(|room| Some((room.version()?, Arc::clone(room))), |filled| seen.push(filled));
    seen.sort_unstable_by_key(|(version, room)| (Arc::as_ptr(room), *version));
    seen.dedup_by_key(|(version, room)| (Arc::as_ptr(room), *version));

    // Between the two looks, so that no entry's note can have gone with its primitive.
    let mut ids: Vec<_> = seen.iter().map(|(_, room)| room.id()).collect();
    ids.sort_unstable();
    let notes = notes::select(|it| it.may_be_short() || ids.binary_search(&it.subject.id).is_ok());

    let entries = seen.into_iter().filter_map(|(version, room)| room.read(version)).collect();
    Reading { entries, notes, thread_names: registry::thread_names() }
}

/// Entries that were each there at some moment. Unlike [`read_all`], it does not favour long ones.
pub(crate) fn sample(visit: impl FnMut(Entry)) {
    fork::arrange();
    registry::scan(|room| room.read(room.version()?), visit);
}
