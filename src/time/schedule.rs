//! Wakers with deadlines, on any kind of time.

use core::mem;
use core::panic::AssertUnwindSafe;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::{Poll, Waker};
use std::sync::Arc;
use std::vec::Vec;
use std::{panic, thread};

/// A schedule keeps room for this many entries, so that bursts up to this size allocate only once.
const KEPT: usize = 4096;
/// One that has outgrown that gives memory back as it empties, down to about this many.
const FEW: usize = 16;

/// A binary heap that is sorted only when someone asks what is due. Most entries have been removed
/// by then, at the cost of a push and a pop.
///
/// It only moves wakers in and out, and so runs no foreign code and can be kept under a lock.
pub(super) struct Schedule<T> {
    /// The first `sorted` are a heap with the nearest on top, and the rest are in no order.
    entries: Vec<Entry<T>>,
    sorted: usize,
    /// Both halves of used references, so that reuse touches no reference count.
    spare: Vec<(EntryRef, EntryRef)>,
    swollen: bool,
}

struct Entry<T> {
    deadline: T,
    waker: Waker,
    stub: EntryRef,
}

/// The index of an entry. The entry has the other half, and keeps it true as it moves.
#[derive(Clone, Default)]
pub(super) struct EntryRef(Arc<AtomicUsize>);

impl EntryRef {
    const TAKEN: usize = usize::MAX;

    /// Whether its entry came due. This alone needs no access to the schedule.
    pub(super) fn is_due(&self) -> bool {
        self.0.load(Acquire) == Self::TAKEN
    }

    #[inline]
    fn index(&self) -> Option<usize> {
        Some(self.0.load(Relaxed)).filter(|&index| index != Self::TAKEN)
    }

    #[inline]
    fn point_to(&self, index: usize) {
        self.0.store(index, Relaxed);
    }
}

impl<T: Copy + Ord> Schedule<T> {
    pub(super) const fn new() -> Self {
        Self { entries: Vec::new(), sorted: 0, spare: Vec::new(), swollen: false }
    }

    #[inline]
    pub(super) fn insert(&mut self, deadline: T, waker: Waker) -> EntryRef {
        let (entry_ref, stub) = self.spare.pop().unwrap_or_else(|| self.new_entry_ref());
        stub.point_to(self.entries.len());
        self.entries.push(Entry { deadline, waker, stub });
        entry_ref
    }

    /// Exchanges the entry's waker for this one, unless it has come due.
    pub(super) fn swap_waker(&mut self, entry_ref: &EntryRef, waker: &mut Waker) -> Poll<()> {
        let Some(index) = entry_ref.index() else { return Poll::Ready(()) };
        mem::swap(&mut self.entries[index].waker, waker);
        Poll::Pending
    }

    #[inline]
    #[must_use = "drop the waker once the lock is released"]
    pub(super) fn remove(&mut self, entry_ref: EntryRef) -> Option<Waker> {
        let (waker, stub) = match entry_ref.index().map(|index| self.take(index)) {
            Some(Entry { waker, stub, .. }) => (Some(waker), stub),
            None => (None, entry_ref.clone()),
        };
        if self.entries.len() + self.spare.len() < self.entries.capacity() {
            self.spare.push((entry_ref, stub));
        }
        if self.swollen && self.entries.len() <= self.entries.capacity() / 4 {
            self.shrink();
        }
        waker
    }

    pub(super) fn nearest(&mut self) -> Option<T> {
        while self.sorted < self.entries.len() {
            self.sorted += 1;
            self.sift(self.sorted - 1);
        }
        self.entries.first().map(|entry| entry.deadline)
    }

    pub(super) fn take_due(&mut self, now: T) -> Option<Waker> {
        self.nearest().filter(|&nearest| nearest <= now)?;
        let due = self.take(0);
        due.stub.0.store(EntryRef::TAKEN, Release);
        Some(due.waker)
    }

    /// Keeps room for twice as many entries as there are.
    #[cold]
    pub(super) fn shrink(&mut self) {
        let len = self.entries.len();
        self.entries.shrink_to(2 * len);
        self.spare.truncate(len);
        self.spare.shrink_to_fit();
        self.swollen &= len > FEW;
    }

    #[cold]
    fn new_entry_ref(&mut self) -> (EntryRef, EntryRef) {
        self.swollen |= self.entries.len() >= KEPT;
        let entry_ref = EntryRef::default();
        (entry_ref.clone(), entry_ref)
    }

    #[inline]
    fn take(&mut self, mut index: usize) -> Entry<T> {
        if index < self.sorted {
            index = self.unsort(index);
        }
        let entry = self.entries.swap_remove(index);
        if let Some(moved) = self.entries.get(index) {
            moved.stub.point_to(index);
        }
        entry
    }

    /// Moves an entry to just behind the heap, and gives its new index.
    fn unsort(&mut self, index: usize) -> usize {
        self.sorted -= 1;
        if index < self.sorted {
            self.swap(index, self.sorted);
            self.sift(index);
        }
        self.sorted
    }

    /// Moves the one entry that is out of order up or down the heap.
    fn sift(&mut self, mut index: usize) {
        while index > 0 && self.deadline(index) < self.deadline((index - 1) / 2) {
            index = self.swap(index, (index - 1) / 2);
        }
        loop {
            let children = 2 * index + 1..self.sorted.min(2 * index + 3);
            match children.min_by_key(|&child| self.deadline(child)) {
                Some(child) if self.deadline(child) < self.deadline(index) => {
                    index = self.swap(index, child);
                }
                _ => return,
            }
        }
    }

    fn deadline(&self, index: usize) -> T {
        self.entries[index].deadline
    }

    fn swap(&mut self, from: usize, to: usize) -> usize {
        self.entries.swap(from, to);
        self.entries[from].stub.point_to(from);
        self.entries[to].stub.point_to(to);
        to
    }
}

/// Catches the waker's panic, because all others that are due must still be woken.
pub(super) fn wake(due: Waker) -> thread::Result<()> {
    panic::catch_unwind(AssertUnwindSafe(move || due.wake()))
}
