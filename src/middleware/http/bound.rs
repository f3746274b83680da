//! The bound on the bytes that have been read ahead, and who is refused when it is reached.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::mem;
use core::task::Waker;
use std::collections::HashMap;
use std::sync::Mutex;

use smallvec::SmallVec;

use super::refusal::HttpRefusal;
use crate::unwind::lock;

/// A hash of each of a request's keys.
type Keys = SmallVec<[u64; 4]>;

/// The bytes that all requests of one layer may hold together.
pub(super) struct Bound {
    max: usize,
    /// No waker runs under this lock.
    ledger: Mutex<Ledger>,
}

#[derive(Default)]
struct Ledger {
    used: usize,
    /// By number, which is the order of arrival. A request that is refused loses its entry.
    entries: BTreeMap<u64, Entry>,
    next_number: u64,
}

struct Entry {
    keys: Keys,
    bytes: usize,
    /// `None` unless the request waits, and so can still be refused.
    waiter: Option<Waker>,
}

impl Bound {
    pub(super) fn new(max: usize) -> Self {
        Self { max, ledger: Mutex::default() }
    }

    pub(super) fn used(&self) -> usize {
        lock(&self.ledger).used
    }
}

impl Ledger {
    /// The waiting request whose keys hold the most bytes. Its own bytes count once more, which
    /// decides within a key. Of equals, it is the latest.
    fn heaviest(&self) -> Option<u64> {
        let mut held = HashMap::<u64, u64>::new();
        for entry in self.entries.values() {
            entry.keys.iter().for_each(|&key| *held.entry(key).or_default() += entry.bytes as u64);
        }
        let weight = |entry: &Entry| {
            entry.bytes as u64 + entry.keys.iter().map(|key| held[key]).sum::<u64>()
        };
        let waiting = self.entries.iter().filter(|(_, it)| it.waiter.is_some() && it.bytes > 0);
        waiting.max_by_key(|(_, entry)| weight(entry)).map(|(&number, _)| number)
    }

    fn remove(&mut self, number: u64) -> Option<Waker> {
        let entry = self.entries.remove(&number)?;
        self.used -= entry.bytes;
        entry.waiter
    }
}

/// Whose bytes a request's are, and the bound that they count against.
pub(crate) struct Sender {
    pub(super) bound: Arc<Bound>,
    pub(super) keys: Keys,
}

/// One request's part of the bound, which goes back when this is dropped.
pub(super) struct Share {
    bound: Arc<Bound>,
    number: u64,
}

impl Share {
    /// The share of a waiting request, whose `waker` is woken if it is refused.
    pub(super) fn new(sender: &Sender, waker: &Waker) -> Self {
        let entry = Entry { keys: sender.keys.clone(), bytes: 0, waiter: Some(waker.clone()) };
        let mut ledger = lock(&sender.bound.ledger);
        let number = ledger.next_number;
        ledger.next_number += 1;
        ledger.entries.insert(number, entry);
        Self { bound: Arc::clone(&sender.bound), number }
    }

    /// Says whom to wake if the request is refused, or with `None` that it no longer waits.
    pub(super) fn set_waiter(&self, mut waiter: Option<Waker>) -> Result<(), HttpRefusal> {
        let mut ledger = lock(&self.bound.ledger);
        let entry = ledger.entries.get_mut(&self.number).ok_or(HttpRefusal::Full)?;
        mem::swap(&mut entry.waiter, &mut waiter);
        Ok(())
    }

    /// Makes room for `bytes` of a waiting request, by refusing the heaviest until they fit.
    pub(super) fn grow(&self, bytes: usize) -> Result<(), HttpRefusal> {
        let mut ledger = lock(&self.bound.ledger);
        ledger.entries.get_mut(&self.number).ok_or(HttpRefusal::Full)?.bytes += bytes;
        ledger.used += bytes;
        let mut refused = Vec::new();
        while ledger.used > self.bound.max {
            let heaviest = ledger.heaviest().expect("the bytes fitted until this request's came");
            refused.extend(ledger.remove(heaviest));
        }
        let fits = ledger.entries.contains_key(&self.number);
        drop(ledger);
        refused.into_iter().for_each(Waker::wake);
        if fits { Ok(()) } else { Err(HttpRefusal::Full) }
    }

    pub(super) fn shrink(&self, bytes: usize) {
        let ledger = &mut *lock(&self.bound.ledger);
        if let Some(entry) = ledger.entries.get_mut(&self.number) {
            entry.bytes -= bytes;
            ledger.used -= bytes;
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let _waiter = lock(&self.bound.ledger).remove(self.number);
    }
}
