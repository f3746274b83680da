//! The bound on keys, over all shards.

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

/// Counts the keys in the map. It changes under the lock of the shard that gains or loses a key.
pub(super) struct KeyCount {
    count: AtomicUsize,
    pub(super) max: usize,
}

impl KeyCount {
    pub(super) const fn new(max: usize) -> Self {
        Self { count: AtomicUsize::new(0), max }
    }

    pub(super) fn get(&self) -> usize {
        self.count.load(Relaxed)
    }

    /// Counts one more key, if there is room.
    #[inline]
    pub(super) fn try_add(&self) -> bool {
        let one_more = |count| (count < self.max).then(|| count + 1);
        self.count.fetch_update(Relaxed, Relaxed, one_more).is_ok()
    }

    pub(super) fn subtract(&self, keys: usize) {
        self.count.fetch_sub(keys, Relaxed);
    }
}
