//! Wakers in order of their deadlines, on any kind of time.

use core::panic::AssertUnwindSafe;
use core::task::Waker;
use std::collections::BTreeMap;
use std::{panic, thread};

/// A deadline, and a serial number that tells equal deadlines apart.
pub(super) type Key<T> = (T, u64);

/// It only moves wakers in and out, and so runs no foreign code and can be kept under a lock.
pub(super) struct Schedule<T> {
    wakers: BTreeMap<Key<T>, Waker>,
    serial: u64,
}

impl<T: Copy + Ord> Schedule<T> {
    pub(super) const fn new() -> Self {
        Self { wakers: BTreeMap::new(), serial: 0 }
    }

    pub(super) fn insert(&mut self, deadline: T, waker: Waker) -> Key<T> {
        self.serial += 1;
        let key = (deadline, self.serial);
        self.wakers.insert(key, waker);
        key
    }

    /// `None` if it has come due.
    pub(super) fn get_mut(&mut self, key: Key<T>) -> Option<&mut Waker> {
        self.wakers.get_mut(&key)
    }

    #[must_use = "drop the waker once the lock is released"]
    pub(super) fn remove(&mut self, key: Key<T>) -> Option<Waker> {
        self.wakers.remove(&key)
    }

    pub(super) fn nearest(&self) -> Option<T> {
        self.wakers.first_key_value().map(|(key, _)| key.0)
    }

    pub(super) fn take_due(&mut self, now: T) -> Option<Waker> {
        self.wakers.first_entry().filter(|entry| entry.key().0 <= now).map(|due| due.remove())
    }
}

/// Catches the waker's panic, because all others that are due must still be woken.
pub(super) fn wake(due: Waker) -> thread::Result<()> {
    panic::catch_unwind(AssertUnwindSafe(move || due.wake()))
}
