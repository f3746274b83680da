//! Keeping a key's primitive in the map while it is in use.

use alloc::sync::Arc;
use core::ops::Deref;
use core::panic::{RefUnwindSafe, UnwindSafe};

use super::map::{Address, Map};
use super::shard::{Shard, Slot};

/// A keyed type, whose entries hold a primitive for as long as it has visitors.
pub(crate) trait Host {
    type Key;
    type Value;
    type Shared;
    type Primitive;

    fn map(&self) -> &Map<Self::Key, Self::Value, Self::Shared>;

    fn primitive(value: &Self::Value) -> Option<&Arc<Self::Primitive>>;

    /// Takes the primitive out of an entry whose last visitor has left. Returns the key if that
    /// is forgotten too.
    fn vacate(
        &self,
        shard: &mut Shard<Self::Key, Self::Value, Self::Shared>,
        slot: Slot,
    ) -> Option<Self::Key>;
}

/// Points to the primitive `P` of one key. `D` is a reference to the host, or its `Arc`.
///
/// The primitive's `Arc` counts the visitors. A visit gets its clone and leaves under the shard's
/// lock, so the last to leave knows that it is the last. Any other clone must die before the visit
/// that it was made from.
pub(crate) struct Visit<D: Deref<Target: Host<Primitive = P>>, P> {
    host: D,
    address: Address,
    /// `None` only while the visit is being dropped.
    primitive: Option<Arc<P>>,
}

// No key's primitive guards a value that a panic could leave half changed.
impl<D: Deref<Target: Host<Primitive = P>> + UnwindSafe, P> UnwindSafe for Visit<D, P> {}
impl<D: Deref<Target: Host<Primitive = P>> + RefUnwindSafe, P> RefUnwindSafe for Visit<D, P> {}

impl<D: Deref<Target: Host<Primitive = P>>, P> Visit<D, P> {
    /// Takes charge of a clone that was made under the shard's lock, which has been released.
    #[inline]
    pub(crate) const fn new(host: D, address: Address, primitive: Arc<P>) -> Self {
        Self { host, address, primitive: Some(primitive) }
    }

    #[inline]
    pub(crate) fn primitive(&self) -> &Arc<P> {
        self.primitive.as_ref().expect("a live visit has its primitive")
    }
}

impl<D: Deref<Target: Host<Primitive = P>>, P> Deref for Visit<D, P> {
    type Target = P;

    #[inline]
    fn deref(&self) -> &Self::Target {
        self.primitive()
    }
}

impl<D: Deref<Target: Host<Primitive = P>>, P> Drop for Visit<D, P> {
    fn drop(&mut self) {
        let mut shard = self.host.map().lock(self.address);
        if Arc::strong_count(self.primitive()) > 2 {
            self.primitive = None;
            return;
        }
        let ours = Arc::as_ptr(self.primitive());
        let slot = shard.find_by(self.address.hash, |_, value| {
            D::Target::primitive(value).map(Arc::as_ptr) == Some(ours)
        });
        let key = self.host.vacate(&mut shard, slot.expect("a visited entry stays"));
        drop(shard);
        // Only now, since dropping a primitive can run a `tracing` subscriber.
        self.primitive = None;
        drop(key);
    }
}
