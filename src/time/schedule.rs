//! Alarms in order of their deadlines, on any kind of time.

use core::panic::AssertUnwindSafe;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::task::{Poll, Waker};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::{panic, thread};

use atomic_waker::AtomicWaker;

/// A deadline, and a serial number that tells equal deadlines apart.
pub(super) type Key<T> = (T, u64);

/// It runs no foreign code, so it can be kept under a lock.
pub(super) struct Schedule<T> {
    bells: BTreeMap<Key<T>, Arc<Bell>>,
    serial: u64,
}

impl<T: Copy + Ord> Schedule<T> {
    pub(super) const fn new() -> Self {
        Self { bells: BTreeMap::new(), serial: 0 }
    }

    pub(super) fn insert(&mut self, deadline: T, bell: &Arc<Bell>) -> Key<T> {
        self.serial += 1;
        let key = (deadline, self.serial);
        self.bells.insert(key, Arc::clone(bell));
        key
    }

    /// The caller must still hold the bell, or its waker would be dropped here.
    pub(super) fn remove(&mut self, key: Key<T>) {
        self.bells.remove(&key);
    }

    pub(super) fn nearest(&self) -> Option<T> {
        self.bells.first_key_value().map(|(key, _)| key.0)
    }

    pub(super) fn take_due(&mut self, now: T) -> Option<Arc<Bell>> {
        self.bells.first_entry().filter(|entry| entry.key().0 <= now).map(|due| due.remove())
    }
}

/// What a sleeper shares with the schedule.
#[derive(Default)]
pub(super) struct Bell {
    waker: AtomicWaker,
    rung: AtomicBool,
}

impl Bell {
    pub(super) fn for_waker(waker: &Waker) -> Arc<Self> {
        let bell = Arc::new(Self::default());
        bell.waker.register(waker);
        bell
    }

    pub(super) fn has_rung(&self) -> bool {
        self.rung.load(Acquire)
    }

    pub(super) fn poll(&self, waker: &Waker) -> Poll<()> {
        self.waker.register(waker);
        if self.has_rung() { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Catches a waker's panic, because every other bell must still ring.
    pub(super) fn ring(self: Arc<Self>) -> thread::Result<()> {
        self.rung.store(true, Release);
        panic::catch_unwind(AssertUnwindSafe(move || self.waker.wake()))
    }
}
