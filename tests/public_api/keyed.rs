//! Locks and limits for each key.

use std::cell::Cell;
use std::rc::Rc;

use crate::assertions::*;

/// A key is only ever reached under a lock, so it need not be `Sync`. Nor is it ever printed.
struct OnlySend(Cell<u8>);

macro_rules! need_only_send {
    ($($name:ident $(<$lifetime:lifetime>)?),*) => {$(
        plain!($name<$($lifetime,)? String>);
        impls!($name<$($lifetime,)? OnlySend>: Debug, Send, Sync);
        assert_not_impl_any!($name<$($lifetime,)? Rc<u8>>: Send, Sync);
    )*};
}

need_only_send!(KeyedMutex, KeyedMutexGuard<'static>, OwnedKeyedMutexGuard);
need_only_send!(KeyedMutexManyGuard<'static>, OwnedKeyedMutexManyGuard);
need_only_send!(KeyedRwLock, KeyedRwLockReadGuard<'static>, OwnedKeyedRwLockReadGuard);
need_only_send!(KeyedRwLockWriteGuard<'static>, OwnedKeyedRwLockWriteGuard);
need_only_send!(KeyedSemaphore, KeyedSemaphorePermit<'static>, OwnedKeyedSemaphorePermit);
need_only_send!(KeyedRateLimiter, KeyedReservation<'static>);
covariant!('a: KeyedMutexGuard<'a, u8>, KeyedSemaphorePermit<'a, u8>, KeyedReservation<'a, u8>);

// Callers on several threads clone one result.
plain!(SingleFlight<String, u8>);
assert_not_impl_any!(SingleFlight<String, OnlySend>: Send, Sync);
