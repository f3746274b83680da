//! The sharded map behind every keyed type.
//!
//! The only foreign code that runs under a shard's lock is the comparison of two keys. Keys are
//! hashed and cloned before it is taken, and dropped after it is released. An entry keeps its hash,
//! so a table grows and shrinks without asking its keys.

use alloc::boxed::Box;
use core::hash::{BuildHasher, Hash};
use std::hash::RandomState;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::shard::{Shard, assert_may_lock};

pub(crate) const SHARDS: usize = 64;

/// Keys to values `V`, with one `X` for each shard to share among its keys.
pub(crate) struct Map<K, V, X = ()> {
    /// Randomly keyed, since clients choose the keys.
    hasher: RandomState,
    shards: Box<[Padded<Shard<K, V, X>>; SHARDS]>,
}

/// Keeps two shards off one pair of cache lines.
#[repr(align(128))]
struct Padded<T>(Mutex<T>);

/// Where a key belongs.
#[derive(Clone, Copy)]
pub(crate) struct Address {
    pub(crate) shard: u32,
    pub(crate) hash: u32,
}

impl<K, V, X> Map<K, V, X> {
    pub(crate) fn new(shared: X) -> Self
    where
        X: Copy,
    {
        let shard = |_| Padded(Mutex::new(Shard::new(shared)));
        Self { hasher: RandomState::new(), shards: Box::new(core::array::from_fn(shard)) }
    }

    #[inline]
    pub(crate) fn address<Q: Hash + ?Sized>(&self, key: &Q) -> Address {
        let hash = self.hasher.hash_one(key);
        Address { shard: (hash >> 32) as u32, hash: hash as u32 }
    }

    /// Locks each shard in turn.
    pub(crate) fn len(&self) -> usize {
        (0..SHARDS).map(|n| self.lock_nth(n).len()).sum()
    }

    #[inline]
    pub(crate) fn lock(&self, address: Address) -> MutexGuard<'_, Shard<K, V, X>> {
        self.lock_nth(address.shard as usize)
    }

    /// Counts round, so any `n` names a shard.
    #[inline]
    pub(crate) fn lock_nth(&self, n: usize) -> MutexGuard<'_, Shard<K, V, X>> {
        assert_may_lock();
        // A comparison that panics has changed nothing.
        self.shards[n % SHARDS].0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
