//! One shard of the map: its entries side by side, and an index to them.
//!
//! A hash table is up to half empty, and is written at random. Holding only positions keeps it
//! small, so a flood of new keys touches little memory, and a sweep reads straight through.

use alloc::vec::Vec;
use core::borrow::Borrow;

use hashbrown::HashTable;
use hashbrown::hash_table::OccupiedEntry;

use super::reentry::compare;

/// Room for so few entries is not worth giving back.
const FEW: usize = 8;

#[repr(C)] // `shared` goes on the cache line of the lock, so that a lookup only reads the next line.
pub(crate) struct Shard<K, V, X> {
    pub(crate) shared: X,
    entries: Vec<Entry<K, V>>,
    index: HashTable<Slot>,
    /// How many [`sample`](Self::sample)s were taken. It wraps.
    samples: usize,
}

struct Entry<K, V> {
    hash: u32,
    key: K,
    value: V,
}

/// The position of an entry, until one is removed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Slot(u32);

impl Slot {
    #[inline]
    fn at(position: usize) -> Self {
        Self(position.try_into().expect("a shard holds at most 2^32 keys"))
    }

    #[inline]
    const fn position(self) -> usize {
        self.0 as usize
    }
}

/// A table reads both ends of a hash.
#[inline]
const fn widen(hash: u32) -> u64 {
    (hash as u64) << 32 | hash as u64
}

#[inline]
fn hash_in<K, V>(entries: &[Entry<K, V>]) -> impl Fn(&Slot) -> u64 {
    |slot| widen(entries[slot.position()].hash)
}

impl<K, V, X> Shard<K, V, X> {
    pub(crate) const fn new(shared: X) -> Self {
        Self { entries: Vec::new(), index: HashTable::new(), samples: 0, shared }
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub(crate) fn find<Q: Eq + ?Sized>(&self, hash: u32, key: &Q) -> Option<Slot>
    where
        K: Borrow<Q>,
    {
        self.find_by(hash, |stored, _| compare(|| stored.borrow() == key))
    }

    #[inline]
    pub(crate) fn find_by(&self, hash: u32, is: impl Fn(&K, &V) -> bool) -> Option<Slot> {
        let is = |slot: &Slot| {
            let entry = &self.entries[slot.position()];
            entry.hash == hash && is(&entry.key, &entry.value)
        };
        self.index.find(widen(hash), is).copied()
    }

    #[inline]
    pub(crate) fn value(&mut self, slot: Slot) -> &mut V {
        &mut self.entries[slot.position()].value
    }

    /// Whichever value is at `slot` now, if any is.
    pub(crate) fn get(&self, slot: Slot) -> Option<&V> {
        self.entries.get(slot.position()).map(|entry| &entry.value)
    }

    /// Every value, with its key's hash.
    pub(crate) fn values(&mut self) -> impl Iterator<Item = (u32, &mut V)> {
        self.entries.iter_mut().map(|entry| (entry.hash, &mut entry.value))
    }

    /// At most `count` entries, and others at the next call. They are spread evenly, since
    /// neighbours arrived together and are often alike. `count` must not be zero.
    pub(crate) fn sample(&mut self, count: usize) -> impl Iterator<Item = Slot> + use<K, V, X> {
        let stride = self.len().div_ceil(count).max(1);
        self.samples = self.samples.wrapping_add(1);
        (self.samples % stride..self.len()).step_by(stride).map(Slot::at)
    }

    /// `key` must not be there already.
    #[inline]
    pub(crate) fn insert(&mut self, hash: u32, key: K, value: V) {
        let slot = Slot::at(self.len());
        if self.index.len() == self.index.capacity() {
            self.reindex();
        }
        self.entries.push(Entry { hash, key, value });
        self.index.insert_unique(widen(hash), slot, hash_in(&self.entries));
    }

    /// Returns the key, to be dropped once the shard is unlocked.
    pub(crate) fn remove(&mut self, slot: Slot) -> K {
        let last = Slot::at(self.len() - 1);
        self.listing(slot).remove();
        if slot != last {
            *self.listing(last).get_mut() = slot;
        }
        let key = self.entries.swap_remove(slot.position()).key;
        if self.entries.capacity() > FEW.max(4 * self.len()) {
            self.entries.shrink_to(2 * self.len());
            self.reindex();
        }
        key
    }

    /// As [`remove`](Self::remove), for every entry whose value `is_spare`.
    pub(crate) fn remove_all(&mut self, is_spare: impl Fn(&V) -> bool, keys: &mut Vec<K>) {
        // Backwards, so that the entry which fills a gap has been looked at.
        for position in (0..self.len()).rev() {
            if is_spare(&self.entries[position].value) {
                keys.push(self.remove(Slot::at(position)));
            }
        }
    }

    /// Makes an index with room to grow. Resizing the old one would read the entries at random.
    #[cold]
    fn reindex(&mut self) {
        self.index = HashTable::with_capacity(self.len() + self.len() / 2 + 1);
        for (position, entry) in self.entries.iter().enumerate() {
            self.index.insert_unique(widen(entry.hash), Slot::at(position), hash_in(&self.entries));
        }
    }

    fn listing(&mut self, slot: Slot) -> OccupiedEntry<'_, Slot> {
        let hash = hash_in(&self.entries)(&slot);
        self.index.find_entry(hash, |&listed| listed == slot).ok().expect("every entry is indexed")
    }
}
