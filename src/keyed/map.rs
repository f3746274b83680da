//! The sharded map behind every keyed type.
//!
//! The only foreign code that runs under a shard's lock is the comparison of two keys. Keys are
//! hashed and cloned before it is taken, and dropped after it is released. An entry keeps its hash,
//! so a table grows and shrinks without asking its keys.

use alloc::boxed::Box;
use core::hash::{BuildHasher, Hash};
use std::hash::RandomState;
use std::sync::{Mutex, MutexGuard};

use super::reentry::assert_may_lock;
use super::shard::Shard;
use crate::unwind::lock;

pub(crate) const SHARDS: usize = 64;

type Locked<'a, K, V, X> = MutexGuard<'a, Shard<K, V, X>>;
type LockedPair<'a, K, V, X> = (Locked<'a, K, V, X>, Option<Locked<'a, K, V, X>>);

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
    pub(crate) fn lock(&self, address: Address) -> Locked<'_, K, V, X> {
        self.lock_nth(address.shard as usize)
    }

    /// Locks the shard of `address`, and the shard `other` if that is another one. Nothing else holds
    /// two shards, and this takes the lower first.
    #[inline]
    pub(crate) fn lock_with(
        &self,
        address: Address,
        other: Option<usize>,
    ) -> LockedPair<'_, K, V, X> {
        let own = address.shard as usize % SHARDS;
        let other = other.map(|n| n % SHARDS);
        let lower = other.filter(|&n| n < own).map(|n| self.lock_nth(n));
        let shard = self.lock_nth(own);
        let higher = other.filter(|&n| n > own).map(|n| self.lock_nth(n));
        (shard, lower.or(higher))
    }

    /// Counts round, so any `n` names a shard.
    #[inline]
    pub(crate) fn lock_nth(&self, n: usize) -> Locked<'_, K, V, X> {
        assert_may_lock();
        // A comparison that panics has changed nothing.
        lock(&self.shards[n % SHARDS].0)
    }
}
