//! Locks and limits per key.
//!
//! Each is a sharded map. A key that is held, waited for or reserved from has an ordinary primitive
//! in its entry, which lasts until the last `Visit` to it ends.

mod map;
mod mutex;
mod pool;
mod rate;
mod semaphore;
mod shard;
mod visit;

pub use mutex::{
    KeyedMutex, KeyedMutexGuard, KeyedMutexLock, OwnedKeyedMutexGuard, OwnedKeyedMutexLock,
};
pub use rate::{KeyedRateLimiter, KeyedRateLimiterAcquire, KeyedReservation};
pub use semaphore::{
    KeyedSemaphore, KeyedSemaphoreAcquire, KeyedSemaphorePermit, OwnedKeyedSemaphoreAcquire,
    OwnedKeyedSemaphorePermit,
};

/// A `Debug` that shows no key, since keys are often secrets.
macro_rules! opaque_debug {
    ($($name:ident<$($argument:tt),*>),*) => {$(
        impl<K> core::fmt::Debug for $name<$($argument),*> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

use opaque_debug;
