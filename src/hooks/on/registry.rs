//! Every slot there is, and the spare ones.
//!
//! Each thread keeps a few spares, so that a record is begun and ended without a lock. It trades
//! them with the registry a batch at a time, and the registry frees what it has too many of.

use core::cell::RefCell;
use core::mem;
use core::sync::atomic::Ordering::Relaxed;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::Thread;
use std::vec::Vec;

use super::fork;
use super::slot::{Entry, Serial, Slot};

const BATCH: usize = 32;
/// The most spares that the registry keeps.
const KEPT: usize = 4096;
/// How many slots a snapshot looks at before it lets go of the lock.
const STRIDE: usize = 256;

static REGISTRY: Mutex<Registry> =
    Mutex::new(Registry { all: Vec::new(), spare: Vec::new(), made: 0, threads: BTreeMap::new() });

pub(super) struct Registry {
    all: Vec<Arc<Slot>>,
    spare: Vec<Arc<Slot>>,
    made: u64,
    /// Those that are alive and that a record has named.
    threads: BTreeMap<u64, Thread>,
}

/// Nothing runs under this lock but the code here and the allocator.
pub(super) fn registry() -> MutexGuard<'static, Registry> {
    fork::arrange();
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Registry {
    fn grow(&mut self, slots: usize) {
        for _ in 0..slots {
            self.made += 1;
            let slot = Arc::new(Slot::new(self.made));
            slot.index.store(self.all.len(), Relaxed);
            self.all.push(Arc::clone(&slot));
            self.spare.push(slot);
        }
        self.spare.reserve(self.all.len().min(KEPT).saturating_sub(self.spare.len()));
    }

    /// Gives at least one slot, and at `most` so many.
    fn lend(&mut self, most: usize) -> impl Iterator<Item = Arc<Slot>> {
        if self.spare.is_empty() {
            self.grow(most);
        }
        self.spare.drain(self.spare.len().saturating_sub(most)..)
    }

    fn take_back(&mut self, slots: impl IntoIterator<Item = Arc<Slot>>) {
        self.spare.extend(slots);
        for slot in self.spare.drain(KEPT.min(self.spare.len())..) {
            let index = slot.index.load(Relaxed);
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
    slots: Vec<Arc<Slot>>,
    /// The thread's number, once the registry has its name.
    thread: Option<u64>,
}

std::thread_local! {
    static SPARES: RefCell<Spares> = const { RefCell::new(Spares { slots: Vec::new(), thread: None }) };
}

impl Drop for Spares {
    fn drop(&mut self) {
        let mut registry = registry();
        registry.take_back(mem::take(&mut self.slots));
        if let Some(thread) = self.thread {
            registry.threads.remove(&thread);
        }
    }
}

/// An entry in the registry, until this is dropped, or none.
pub(super) struct Record(Option<Arc<Slot>>);

impl Record {
    pub(super) const NONE: Self = Self(None);

    #[inline(always)]
    pub(super) fn new(entry: &Entry) -> Self {
        let spare = SPARES.try_with(|spares| spares.borrow_mut().slots.pop());
        let slot = spare.ok().flatten().unwrap_or_else(refill);
        slot.fill(entry);
        Self(Some(slot))
    }

    #[inline]
    pub(super) fn slot(&self) -> Option<&Slot> {
        self.0.as_deref()
    }

    pub(super) fn entry(&self) -> Option<Entry> {
        self.slot().and_then(|slot| slot.read(slot.serial()?))
    }

    #[inline]
    pub(super) fn end(&mut self) {
        if let Some(slot) = self.0.take() {
            recycle(slot);
        }
    }
}

impl Drop for Record {
    #[inline]
    fn drop(&mut self) {
        self.end();
    }
}

fn recycle(slot: Arc<Slot>) {
    slot.vacate();
    let mut slot = Some(slot);
    let _ = SPARES.try_with(|spares| {
        let slots = &mut spares.borrow_mut().slots;
        if let Some(slot) = slot.take_if(|_| slots.len() < slots.capacity()) {
            slots.push(slot);
        }
    });
    if let Some(slot) = slot {
        shed(slot);
    }
}

/// Takes a batch from the registry and returns one of it. An exiting thread may have no spares any
/// more, and takes just the one.
#[cold]
fn refill() -> Arc<Slot> {
    let spare = SPARES.try_with(|spares| {
        let slots = &mut spares.borrow_mut().slots;
        slots.reserve_exact(2 * BATCH);
        slots.extend(registry().lend(BATCH));
        slots.pop()
    });
    spare.unwrap_or_else(|_| registry().lend(1).next()).expect("the registry lends at least one")
}

/// Gives the registry `slot`, for which this thread has no room, and makes room for a batch.
#[cold]
fn shed(slot: Arc<Slot>) {
    let mut registry = registry();
    let _ = SPARES.try_with(|spares| match &mut spares.borrow_mut().slots {
        // What a thread that only releases will keep must not be missed by those that acquire.
        slots if slots.is_empty() => {
            slots.reserve_exact(2 * BATCH);
            registry.grow(2 * BATCH);
        }
        slots => registry.take_back(slots.drain(BATCH..)),
    });
    registry.take_back([slot]);
}

/// Gives `visit` what `pick` makes of each slot. Only `pick` runs under the lock.
fn scan<T>(pick: impl Fn(&Arc<Slot>) -> Option<T>, mut visit: impl FnMut(T)) {
    let mut stride = Vec::with_capacity(STRIDE);
    // Downwards, since a removal moves the last slot down. It may be seen twice, but is not missed.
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

/// Entries that were all there at one moment: each was seen before it, and again after.
pub(crate) fn entries() -> Vec<(Serial, Entry)> {
    let mut seen = Vec::new();
    scan(|slot| Some((slot.serial()?, Arc::clone(slot))), |filled| seen.push(filled));
    seen.sort_unstable_by_key(|&(serial, _)| serial);
    seen.dedup_by_key(|&mut (serial, _)| serial);
    seen.into_iter().filter_map(|(serial, slot)| Some((serial, slot.read(serial)?))).collect()
}

/// Entries that were each there at some moment. Unlike [`entries`], it does not favour long ones.
pub(crate) fn sample(visit: impl FnMut(Entry)) {
    scan(|slot| slot.read(slot.serial()?), visit);
}

/// Keeps the name of the current thread, whose `number` records are about to show, until it exits.
pub(super) fn introduce(number: u64, thread: Thread) {
    if SPARES.try_with(|spares| spares.borrow_mut().thread = Some(number)).is_ok() {
        registry().threads.insert(number, thread);
    }
}

/// The names of the threads that have one, by their numbers.
pub(crate) fn thread_names() -> BTreeMap<u64, Arc<str>> {
    let threads = registry().threads.clone();
    threads.iter().filter_map(|(&number, thread)| Some((number, thread.name()?.into()))).collect()
}
