//! Which locks, waits and guards may cross threads.

use std::cell::Cell;
use std::rc::Rc;

use crate::assertions::*;

type OnlySend = Cell<u8>;
type OnlySync = std::sync::MutexGuard<'static, u8>;

/// For whatever can reach a whole lock, or both share and move its value.
macro_rules! need_send_and_sync {
    ($($name:ident $(<$($lifetime:lifetime),*>)?,)*) => {$(
        assert_impl_all!($name<$($($lifetime,)*)? u8>: Send, Sync);
        assert_not_impl_any!($name<$($($lifetime,)*)? OnlySend>: Send, Sync);
        assert_not_impl_any!($name<$($($lifetime,)*)? OnlySync>: Send, Sync);
    )*};
}

need_send_and_sync! {
    RwLockRead<'static>,
    RwLockWrite<'static>,
    RwLockWriteGuard<'static>,
    RwLockUpgradableRead<'static>,
    RwLockUpgradableReadGuard<'static>,
    RwLockUpgrade<'static>,
    OwnedRwLockRead,
    OwnedRwLockReadGuard,
    OwnedRwLockWrite,
    OwnedRwLockWriteGuard,
    OwnedRwLockMappedWriteGuard,
    OwnedRwLockUpgradableRead,
    OwnedRwLockUpgradableReadGuard,
    OwnedRwLockUpgrade,
    ReentrantLockAcquire<'static, 'static>,
    ReentrantLockGuard<'static>,
    ReentrantRwLockRead<'static, 'static>,
    ReentrantRwLockReadGuard<'static>,
    ReentrantRwLockWrite<'static, 'static>,
    ReentrantRwLockWriteGuard<'static>,
}

macro_rules! locks_move_with_their_value {
    ($($lock:ident),*) => {$(
        assert_impl_all!($lock<u8>: Send, Sync);
        assert_impl_all!($lock<OnlySend>: Send);
        assert_not_impl_any!($lock<OnlySend>: Sync);
        assert_not_impl_any!($lock<OnlySync>: Send, Sync);
    )*};
}

locks_move_with_their_value!(RwLock, ReentrantLock, ReentrantRwLock);

// A borrowed guard that can be mapped is like the reference that it gives.
assert_impl_all!(RwLockReadGuard<'static, OnlySync>: Send, Sync);
assert_not_impl_any!(RwLockReadGuard<'static, OnlySend>: Send, Sync);
assert_impl_all!(RwLockMappedWriteGuard<'static, OnlySend>: Send);
assert_not_impl_any!(RwLockMappedWriteGuard<'static, OnlySend>: Sync);
assert_not_impl_any!(RwLockMappedWriteGuard<'static, OnlySync>: Send);

// An owned one answers for its part and for the `Arc` that it shows.
assert_not_impl_any!(OwnedRwLockReadGuard<u8, OnlySend>: Send, Sync);
assert_not_impl_any!(OwnedRwLockReadGuard<OnlySend, u8>: Send, Sync);
assert_not_impl_any!(OwnedRwLockMappedWriteGuard<u8, Rc<u8>>: Send, Sync);
assert_not_impl_any!(OwnedRwLockMappedWriteGuard<OnlySend, u8>: Send, Sync);

assert_impl_all!(CondvarWait<'static, MutexGuard<'static, OnlySend>>: Send);
assert_impl_all!(CondvarWaitTimeout<'static, OwnedMutexGuard<OnlySend>>: Send);
assert_not_impl_any!(CondvarWait<'static, MutexGuard<'static, Rc<u8>>>: Send);
assert_not_impl_any!(CondvarWait<'static, RwLockWriteGuard<'static, OnlySend>>: Send);

// A mutex never shares its value, so only a shared guard needs it to be `Sync`.
impls!(Mutex<OnlySend>: Send, Sync);
impls!(MutexLock<'static, OnlySend>, OwnedMutexLock<OnlySend>: Send);
assert_not_impl_any!(Mutex<OnlySync>: Send, Sync);
assert_not_impl_any!(MutexLock<'static, OnlySync>: Send, Sync);
assert_not_impl_any!(OwnedMutexLock<OnlySync>: Send, Sync);

macro_rules! lend_their_value {
    ($($guard:ident $(<$a:lifetime>)?),*) => {$(
        assert_impl_all!($guard<$($a,)? u8>: Send, Sync);
        assert_impl_all!($guard<$($a,)? OnlySend>: Send);
        assert_not_impl_any!($guard<$($a,)? OnlySend>: Sync);
        assert_not_impl_any!($guard<$($a,)? OnlySync>: Send);
        assert_not_impl_any!($guard<$($a,)? Rc<u8>>: Send, Sync);
    )*};
}

lend_their_value! {
    MutexGuard<'static>, MappedMutexGuard<'static>, OwnedMutexGuard, OwnedMappedMutexGuard
}

// Through a shared guard, another thread could reach the mutex itself.
assert_not_impl_any!(MutexGuard<'static, OnlySync>: Sync);
assert_not_impl_any!(OwnedMutexGuard<OnlySync>: Sync);
assert_not_impl_any!(OwnedMappedMutexGuard<u8, Rc<u8>>: Send, Sync);
assert_not_impl_any!(OwnedMappedMutexGuard<Rc<u8>, u8>: Send, Sync);

// A limiter answers for its clock.
assert_not_impl_any!(RateLimiter<OnlySend>: Sync);
assert_not_impl_any!(RateLimiter<Rc<u8>>: Send, Sync);
