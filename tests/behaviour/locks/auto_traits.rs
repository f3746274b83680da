//! Which locks, waits and guards may cross threads.

use std::cell::Cell;
use std::rc::Rc;

use aqs::*;
use static_assertions::{assert_impl_all, assert_not_impl_any};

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

assert_impl_all!(Condvar: Send, Sync);
assert_impl_all!(CondvarWait<'static, MutexGuard<'static, OnlySend>>: Send);
assert_impl_all!(CondvarWaitTimeout<'static, OwnedMutexGuard<OnlySend>>: Send);
assert_not_impl_any!(CondvarWait<'static, MutexGuard<'static, Rc<u8>>>: Send);
assert_not_impl_any!(CondvarWait<'static, RwLockWriteGuard<'static, OnlySend>>: Send);

assert_not_impl_any!(MappedMutexGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(OwnedMappedMutexGuard<u8>: CondvarGuard);
assert_not_impl_any!(RwLockMappedWriteGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(OwnedRwLockMappedWriteGuard<u8>: CondvarGuard);
assert_not_impl_any!(RwLockReadGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(RwLockUpgradableReadGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(ReentrantRwLockReadGuard<'static, u8>: CondvarGuard);

assert_impl_all!(Owner: Send, Sync);
assert_not_impl_any!(Owner: Clone);
assert_not_impl_any!(ReentrantLockGuard<'static, u8>: std::ops::DerefMut);
assert_not_impl_any!(ReentrantRwLockWriteGuard<'static, u8>: std::ops::DerefMut);
