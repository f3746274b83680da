//! Every [`AtomicEntry`] there is. Each is the *room* for one record, and some are spare.
//!
//! Each thread keeps a few spares, so that a record is begun and ended without a lock. It trades
//! them with the registry a batch at a time, and the registry frees what it has too many of.

use core::cell::RefCell;
use core::sync::atomic::Ordering::Relaxed;
use core::{array, mem};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::Thread;
use std::vec::Vec;

use super::atomic_entry::AtomicEntry;
use super::entry::Entry;
use crate::unwind;

/// The feature `tracing` alone keeps no records and no notes.
pub(super) const IS_RECORDING: bool = cfg!(feature = "diagnostics");

const BATCH: usize = 32;
/// The most spares that the registry keeps.
const KEPT: usize = 4096;
/// How many rooms a snapshot looks at before it lets go of the lock.
const STRIDE: usize = 256;

static REGISTRY: Mutex<Registry> =
    Mutex::new(Registry { all: Vec::new(), spare: Vec::new(), threads: BTreeMap::new() });

pub(super) struct Registry {
    all: Vec<Arc<AtomicEntry>>,
    spare: Vec<Arc<AtomicEntry>>,
    /// Those that are alive and that a record has named.
    threads: BTreeMap<u64, Thread>,
}

/// Nothing runs under this lock but the code here and the allocator.
pub(super) fn registry() -> MutexGuard<'static, Registry> {
    unwind::lock(&REGISTRY)
}

impl Registry {
    fn grow(&mut self, rooms: usize) {
        for _ in 0..rooms {
            let room = Arc::<AtomicEntry>::default();
            room.index.store(self.all.len(), Relaxed);
            self.all.push(Arc::clone(&room));
            self.spare.push(room);
        }
        self.spare.reserve(self.all.len().min(KEPT).saturating_sub(self.spare.len()));
    }

    /// Gives at least one room, and at `most` so many.
    fn lend(&mut self, most: usize) -> impl Iterator<Item = Arc<AtomicEntry>> {
        if self.spare.is_empty() {
            self.grow(most);
        }
        self.spare.drain(self.spare.len().saturating_sub(most)..)
    }

    fn take_back(&mut self, rooms: impl IntoIterator<Item = Arc<AtomicEntry>>) {
        self.spare.extend(rooms);
        for room in self.spare.drain(KEPT.min(self.spare.len())..) {
            let index = room.index.load(Relaxed);
            self.all.swap_remove(index);
            if let Some(moved) = self.all.get(index) {
                moved.index.store(index, Relaxed);
            }
        }
        if self.all.capacity() > 4 * self.all.len() {
            self.all.shrink_to(2 * self.all.len());
        }
    }
}

/// A thread's own spares.
struct Spares {
    rooms: Vec<Arc<AtomicEntry>>,
    /// The thread's number, once the registry has its name.
    thread: Option<u64>,
}

std::thread_local! {
    static SPARES: RefCell<Spares> = const { RefCell::new(Spares { rooms: Vec::new(), thread: None }) };
}

impl Drop for Spares {
    fn drop(&mut self) {
        let mut registry = registry();
        registry.take_back(mem::take(&mut self.rooms));
        if let Some(thread) = self.thread {
            registry.threads.remove(&thread);
        }
    }
}

/// An entry in the registry, until this is dropped, or none. Its size is zero if nothing is recorded.
pub(super) struct Record([Option<Arc<AtomicEntry>>; IS_RECORDING as usize]);

impl Record {
    pub(super) const NONE: Self = Self([const { None }; IS_RECORDING as usize]);

    #[inline(always)]
    pub(super) fn new(entry: &Entry) -> Self {
        let spare = SPARES.try_with(|spares| spares.borrow_mut().rooms.pop());
        let room = spare.ok().flatten().unwrap_or_else(refill);
        room.fill(entry);
        let mut room = Some(room);
        Self(array::from_fn(|_| room.take()))
    }

    #[inline]
    pub(super) fn room(&self) -> Option<&AtomicEntry> {
        self.0.first()?.as_deref()
    }

    pub(super) fn entry(&self) -> Option<Entry> {
        self.room().and_then(|room| room.read(room.version()?))
    }

    #[inline]
    pub(super) fn end(&mut self) {
        if let Some(room) = self.0.first_mut().and_then(Option::take) {
            recycle(room);
        }
    }
}

impl Drop for Record {
    #[inline]
    fn drop(&mut self) {
        self.end();
    }
}

fn recycle(room: Arc<AtomicEntry>) {
    room.vacate();
    let mut room = Some(room);
    let _ = SPARES.try_with(|spares| {
        let rooms = &mut spares.borrow_mut().rooms;
        if let Some(room) = room.take_if(|_| rooms.len() < rooms.capacity()) {
            rooms.push(room);
        }
    });
    if let Some(room) = room {
        shed(room);
    }
}

/// Takes a batch from the registry and returns one of it. An exiting thread may have no spares any
/// more, and takes just the one.
#[cold]
fn refill() -> Arc<AtomicEntry> {
    let spare = SPARES.try_with(|spares| {
        let rooms = &mut spares.borrow_mut().rooms;
        rooms.reserve_exact(2 * BATCH);
        rooms.extend(registry().lend(BATCH));
        rooms.pop()
    });
    spare.unwrap_or_else(|_| registry().lend(1).next()).expect("the registry lends at least one")
}

/// Gives the registry `room`, for which this thread has no room, and makes room for a batch.
#[cold]
fn shed(room: Arc<AtomicEntry>) {
    let mut registry = registry();
    let _ = SPARES.try_with(|spares| match &mut spares.borrow_mut().rooms {
        // What a thread that only releases will keep must not be missed by those that acquire.
        rooms if rooms.is_empty() => {
            rooms.reserve_exact(2 * BATCH);
            registry.grow(2 * BATCH);
        }
        rooms => registry.take_back(rooms.drain(BATCH..)),
    });
    registry.take_back([room]);
}

/// Gives `visit` what `pick` makes of each room. Only `pick` runs under the lock.
pub(super) fn scan<T>(pick: impl Fn(&Arc<AtomicEntry>) -> Option<T>, mut visit: impl FnMut(T)) {
    let mut stride = Vec::with_capacity(STRIDE);
    // Downwards, since a removal moves the last room down. It may be seen twice, but is not missed.
    let mut end = usize::MAX;
    while end > 0 {
        let registry = registry();
        let rest = &registry.all[..end.min(registry.all.len())];
        end = rest.len().saturating_sub(STRIDE);
        stride.extend(rest[end..].iter().rev().filter_map(&pick));
        drop(registry);
        stride.drain(..).for_each(&mut visit);
    }
}

/// Keeps the name of the current thread, whose `number` records are about to show, until it exits.
pub(super) fn introduce(number: u64, thread: Thread) {
    if SPARES.try_with(|spares| spares.borrow_mut().thread = Some(number)).is_ok() {
        registry().threads.insert(number, thread);
    }
}

/// The names of the threads that have one, by their numbers.
pub(super) fn thread_names() -> BTreeMap<u64, Arc<str>> {
    let threads = registry().threads.clone();
    threads.iter().filter_map(|(&number, thread)| Some((number, thread.name()?.into()))).collect()
}
