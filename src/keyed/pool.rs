//! A map whose entries last exactly as long as their visits.

use alloc::borrow::ToOwned;
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::hash::Hash;
use core::ops::Deref;

use super::map::Map;
use super::shard::{Shard, Slot};
use super::visit::{Host, Visit};
use crate::synchronizer::Via;

/// A primitive for each key that is in use.
pub(crate) type Pool<K, P> = Map<K, Arc<P>>;

/// The handle of one key's primitive.
pub(crate) type ViaKey<D, P> = Via<Visit<D, P>>;

/// A keyed type that keeps nothing for a key but its primitive.
pub(crate) trait Pooled {
    type Key;
    type Primitive;

    fn pool(&self) -> &Pool<Self::Key, Self::Primitive>;

    /// The primitive of a key that nobody was using.
    fn fresh(&self) -> Self::Primitive;

    fn keys_in_use(&self) -> usize {
        self.pool().len()
    }
}

/// Finds or makes the primitive of `key`.
#[track_caller]
pub(crate) fn via_key<D, T, Q>(host: D, key: &Q) -> ViaKey<D, T::Primitive>
where
    D: Deref<Target = T>,
    T: Pooled<Key: Borrow<Q>>,
    Q: Hash + Eq + ToOwned<Owned = T::Key> + ?Sized,
{
    let address = host.pool().address(key);
    let mut copy = None;
    let primitive = loop {
        let mut shard = host.pool().lock(address);
        if let Some(slot) = shard.find(address.hash, key) {
            break Arc::clone(shard.value(slot));
        }
        if let Some((key, primitive)) = copy.take() {
            shard.insert(address.hash, key, Arc::clone(&primitive));
            break primitive;
        }
        drop(shard);
        copy = Some((key.to_owned(), Arc::new(host.fresh())));
    };
    let visit = Visit::new(host, address, primitive);
    // If the key's `drop` panics, the visit ends in good order.
    drop(copy);
    Via(visit)
}

impl<T: Pooled> Host for T {
    type Key = T::Key;
    type Value = Arc<T::Primitive>;
    type Shared = ();
    type Primitive = T::Primitive;

    fn map(&self) -> &Pool<T::Key, T::Primitive> {
        self.pool()
    }

    fn primitive(value: &Self::Value) -> Option<&Self::Value> {
        Some(value)
    }

    fn vacate(&self, shard: &mut Shard<T::Key, Self::Value, ()>, slot: Slot) -> Option<T::Key> {
        Some(shard.remove(slot))
    }
}
