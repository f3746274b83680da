//! The sharded map behind every keyed type.
//!
//! The only foreign code that runs under a shard's lock is the comparison of two keys. Keys are
//! hashed and cloned before it is taken, and dropped after it is released. An entry keeps its hash,
//! so a table grows and shrinks without asking its keys.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use core::borrow::Borrow;
use core::cell::Cell;
use core::hash::{BuildHasher, Hash};
use std::hash::RandomState;
use std::sync::{Mutex, MutexGuard, PoisonError};

use hashbrown::HashTable;

pub(super) const SHARDS: usize = 64;
/// A table this small is not worth shrinking.
const FEW_SLOTS: usize = 16;

std::thread_local! {
    static COMPARING: Cell<bool> = const { Cell::new(false) };
}

/// Keys to values `V`, with one `X` for each shard to share among its keys.
pub(super) struct Map<K, V, X = ()> {
    /// Randomly keyed, since clients choose the keys.
    hasher: RandomState,
    shards: Box<[Padded<Mutex<Shard<K, V, X>>>; SHARDS]>,
}

/// Keeps two shards off one pair of cache lines.
#[repr(align(128))]
struct Padded<T>(T);

pub(super) struct Shard<K, V, X> {
    table: HashTable<Entry<K, V>>,
    /// The slot at which the next sweep goes on.
    cursor: usize,
    pub(super) shared: X,
}

struct Entry<K, V> {
    hash: u32,
    key: K,
    value: V,
}

/// Where a key belongs.
#[derive(Clone, Copy)]
pub(super) struct Address {
    shard: u32,
    hash: u32,
}

/// The place of an entry in its shard, for as long as that is locked and unchanged.
#[derive(Clone, Copy)]
pub(super) struct Slot(usize);

/// A table reads both ends of a hash.
#[inline]
const fn widen(hash: u32) -> u64 {
    (hash as u64) << 32 | hash as u64
}

impl<K, V, X> Map<K, V, X> {
    pub(super) fn new(shared: X) -> Self
    where
        X: Copy,
    {
        let shard = |_| Padded(Mutex::new(Shard { table: HashTable::new(), cursor: 0, shared }));
        Self { hasher: RandomState::new(), shards: Box::new(core::array::from_fn(shard)) }
    }

    #[inline]
    pub(super) fn address<Q: Hash + ?Sized>(&self, key: &Q) -> Address {
        let hash = self.hasher.hash_one(key);
        Address { shard: (hash >> 32) as u32, hash: hash as u32 }
    }

    #[inline]
    pub(super) fn lock(&self, address: Address) -> MutexGuard<'_, Shard<K, V, X>> {
        self.lock_nth(address.shard as usize)
    }

    /// Counts round, so any `n` names a shard.
    #[inline]
    pub(super) fn lock_nth(&self, n: usize) -> MutexGuard<'_, Shard<K, V, X>> {
        assert!(!COMPARING.get(), "a key's `Eq` or `Borrow` must not use a keyed lock or limit");
        // A comparison that panics has changed nothing.
        self.shards[n % SHARDS].0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Locks the shard of `key`, and looks for it. If it is not there, `spare` has a copy to insert.
    #[inline]
    pub(super) fn seek<Q>(
        &self,
        address: Address,
        key: &Q,
        spare: &mut Option<K>,
    ) -> (MutexGuard<'_, Shard<K, V, X>>, Option<Slot>)
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        loop {
            let shard = self.lock(address);
            let slot = shard.find(address, |stored, _| compare(|| stored.borrow() == key));
            if slot.is_some() || spare.is_some() {
                return (shard, slot);
            }
            drop(shard);
            *spare = Some(key.to_owned());
        }
    }
}

/// Runs foreign code under a lock. If that came back for a lock it could deadlock, so it panics.
#[inline]
fn compare(keys: impl FnOnce() -> bool) -> bool {
    struct Done;

    impl Drop for Done {
        #[inline]
        fn drop(&mut self) {
            COMPARING.set(false);
        }
    }

    COMPARING.set(true);
    let _done = Done;
    keys()
}

impl<K, V, X> Shard<K, V, X> {
    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    #[inline]
    pub(super) fn find(&self, address: Address, is: impl Fn(&K, &V) -> bool) -> Option<Slot> {
        let is = |entry: &Entry<K, V>| entry.hash == address.hash && is(&entry.key, &entry.value);
        self.table.find_bucket_index(widen(address.hash), is).map(Slot)
    }

    #[inline]
    pub(super) fn value(&mut self, slot: Slot) -> &mut V {
        &mut self.table.get_bucket_mut(slot.0).expect("a slot has its entry").value
    }

    /// Every value, given that this is shard `n`.
    pub(super) fn values(&mut self, n: usize) -> impl Iterator<Item = (Address, &mut V)> {
        let address = move |hash| Address { shard: n as u32, hash };
        self.table.iter_mut().map(move |entry| (address(entry.hash), &mut entry.value))
    }

    /// Moves in the copy that [`Map::seek`] made of a key that it did not find.
    #[inline]
    pub(super) fn insert(&mut self, address: Address, spare: &mut Option<K>, value: V) {
        let key = spare.take().expect("a missing key has been copied");
        let entry = Entry { hash: address.hash, key, value };
        self.table.insert_unique(widen(address.hash), entry, |entry| widen(entry.hash));
    }

    /// Returns the key, to be dropped once the shard is unlocked.
    pub(super) fn remove(&mut self, slot: Slot) -> K {
        let entry = self.table.get_bucket_entry(slot.0).ok().expect("a slot has its entry");
        let key = entry.remove().0.key;
        let slots = self.table.num_buckets();
        if slots > FEW_SLOTS && self.len() < slots / 8 {
            self.table.shrink_to(2 * self.len(), |entry| widen(entry.hash));
        }
        key
    }

    /// The entry after the one that it gave last, round and round.
    #[inline]
    pub(super) fn next_in_turn(&mut self) -> Option<Slot> {
        // The number of slots is a power of two, and at least one in sixteen is taken.
        let mask = self.table.num_buckets() - 1;
        while !self.table.is_empty() {
            self.cursor = (self.cursor + 1) & mask;
            if self.table.get_bucket(self.cursor).is_some() {
                return Some(Slot(self.cursor));
            }
        }
        None
    }
}
