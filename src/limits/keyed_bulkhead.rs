//! A bulkhead for each key.

use alloc::sync::Arc;
use core::hash::Hash;

use super::bulkhead::enter::{Enter, try_enter};
use crate::keyed::pool::{Pool, Pooled, ViaKey, via_key};
use crate::meter::{Measured, Meter, Size};
use crate::{Bulkhead, Guard};

/// Remembers a key only while a request with that key runs or waits. It is never closed, so a
/// request fails only for lack of room.
pub(crate) struct KeyedBulkhead<K> {
    pool: Pool<K, Bulkhead>,
    max_running: usize,
    max_waiting: usize,
    meter: Meter,
}

pub(crate) type KeyedBulkheadPermit<K> = Guard<ViaKey<Arc<KeyedBulkhead<K>>, Bulkhead>>;

impl<K: Hash + Eq + Clone> KeyedBulkhead<K> {
    #[track_caller]
    pub(crate) fn new(max_running: usize, max_waiting: usize) -> Self {
        // Bad limits must panic here, and not in the first request.
        let _ = Bulkhead::new(max_running, max_waiting);
        Self { pool: Pool::new(()), max_running, max_waiting, meter: Meter::unnamed() }
    }

    pub(crate) fn try_acquire(self: &Arc<Self>, key: &K) -> Option<KeyedBulkheadPermit<K>> {
        try_enter(via_key(Arc::clone(self), key).0).ok()
    }

    pub(crate) async fn acquire(self: &Arc<Self>, key: &K) -> Option<KeyedBulkheadPermit<K>> {
        Enter::new(via_key(Arc::clone(self), key).0).await.ok()
    }
}

impl<K> Measured for KeyedBulkhead<K> {
    fn meter(&self) -> &Meter {
        &self.meter
    }

    fn size(&self) -> Size {
        Size::Permits(self.max_running as i64)
    }
}

impl<K> Pooled for KeyedBulkhead<K> {
    type Key = K;
    type Primitive = Bulkhead;

    fn pool(&self) -> &Pool<K, Bulkhead> {
        &self.pool
    }

    fn fresh(&self) -> Bulkhead {
        Bulkhead::new(self.max_running, self.max_waiting)
    }
}
