//! The locks and their guards. `threads.rs` says which of them may cross threads.

use std::marker::PhantomPinned;
use std::ops::{Deref, DerefMut};

use crate::pins::*;

macro_rules! locks {
    ($($lock:ident),+) => {$(
        functions!([T] $lock<T> {
            new(T) -> Self;
            with_fairness(T, Fairness) -> Self;
            into_inner(Self) -> T;
        });
        functions!([T: ?Sized] $lock<T> {
            get_mut(&mut Self) -> &mut T;
            queue_len(&Self) -> usize;
        });
        constant!($lock::new(0));
        impls!($lock<u8>: Default, From<u8>, Unpin, UnwindSafe);
        impls!($lock<str>: Debug);
        const _: fn(&$lock<[u8; 1]>) -> &$lock<[u8]> = |sized| sized;
    )+};
}

macro_rules! guards {
    ($($guard:ident $(<$a:lifetime>)?),+: $access:ident) => {$(
        impls!($guard<$($a,)? str>: $access<Target = str>, Debug, Display);
        impls!($guard<$($a,)? PhantomPinned>: Unpin);
    )+};
}

locks!(Mutex, RwLock, ReentrantLock, ReentrantRwLock);
guards! {
    MutexGuard<'static>, MappedMutexGuard<'static>, OwnedMutexGuard, OwnedMappedMutexGuard,
    RwLockWriteGuard<'static>, RwLockMappedWriteGuard<'static>,
    OwnedRwLockWriteGuard, OwnedRwLockMappedWriteGuard: DerefMut
}
guards! {
    RwLockReadGuard<'static>, RwLockUpgradableReadGuard<'static>,
    OwnedRwLockReadGuard, OwnedRwLockUpgradableReadGuard, ReentrantLockGuard<'static>,
    ReentrantRwLockReadGuard<'static>, ReentrantRwLockWriteGuard<'static>: Deref
}
covariant! {
    'a: MutexGuard<'a, u8>, MappedMutexGuard<'a, u8>, RwLockWriteGuard<'a, u8>,
    RwLockMappedWriteGuard<'a, u8>, RwLockUpgradableReadGuard<'a, u8>,
    RwLockReadGuard<'a, &'a str>, ReentrantLockGuard<'a, u8>,
    ReentrantRwLockReadGuard<'a, u8>, ReentrantRwLockWriteGuard<'a, u8>
}
impls!(RwLockReadGuard<'static, u8>: UnwindSafe, RefUnwindSafe);
errors!(TryLockError, ReadHeldError);

// Mutex

constant!(Mutex::const_new(0), Mutex::with_fairness(0, Fairness::Barging));
functions!([T] Mutex<T> {
    const_new(T) -> Self;
});
functions!([T: ?Sized] Mutex<T> {
    lock(&Self) -> MutexLock<'_, T>;
    try_lock(&Self) -> Result<MutexGuard<'_, T>, TryLockError>;
    blocking_lock(&Self) -> MutexGuard<'_, T>;
    lock_owned(Arc<Self>) -> OwnedMutexLock<T>;
    try_lock_owned(Arc<Self>) -> Result<OwnedMutexGuard<T>, TryLockError>;
    blocking_lock_owned(Arc<Self>) -> OwnedMutexGuard<T>;
});
functions!(['a, T: ?Sized + 'a] MutexGuard<'a, T> {
    map(Self, fn(&mut T) -> &mut str) -> MappedMutexGuard<'a, str>;
    try_map(Self, fn(&mut T) -> Option<&mut str>) -> Result<MappedMutexGuard<'a, str>, Self>;
    mutex(&Self) -> &'a Mutex<T>;
});
functions!(['a, T: ?Sized + 'a] MappedMutexGuard<'a, T> {
    map(Self, fn(&mut T) -> &mut str) -> MappedMutexGuard<'a, str>;
    try_map(Self, fn(&mut T) -> Option<&mut str>) -> Result<MappedMutexGuard<'a, str>, Self>;
});
functions!([T: ?Sized] OwnedMutexGuard<T> {
    map(Self, fn(&mut T) -> &mut str) -> OwnedMappedMutexGuard<T, str>;
    try_map(Self, fn(&mut T) -> Option<&mut str>) -> Result<OwnedMappedMutexGuard<T, str>, Self>;
    mutex(&Self) -> &Arc<Mutex<T>>;
});
functions!([T: ?Sized, U: ?Sized + 'static] OwnedMappedMutexGuard<T, U> {
    map(Self, fn(&mut U) -> &mut str) -> OwnedMappedMutexGuard<T, str>;
    try_map(Self, fn(&mut U) -> Option<&mut str>) -> Result<OwnedMappedMutexGuard<T, str>, Self>;
});
waits! {
    MutexLock<'static, u8> => MutexGuard<'static, u8>;
    OwnedMutexLock<u8> => OwnedMutexGuard<u8>;
}

// RwLock

constant!(RwLock::const_new(0), RwLock::with_fairness(0, Fairness::Barging));
constant!(RwLock::with_max_readers(0, 1), RwLock::const_with_max_readers(0, 1));
functions!([T] RwLock<T> {
    const_new(T) -> Self;
    with_max_readers(T, u32) -> Self;
    const_with_max_readers(T, u32) -> Self;
});
functions!([T: ?Sized] RwLock<T> {
    read(&Self) -> RwLockRead<'_, T>;
    try_read(&Self) -> Result<RwLockReadGuard<'_, T>, TryLockError>;
    blocking_read(&Self) -> RwLockReadGuard<'_, T>;
    read_owned(Arc<Self>) -> OwnedRwLockRead<T>;
    try_read_owned(Arc<Self>) -> Result<OwnedRwLockReadGuard<T>, TryLockError>;
    write(&Self) -> RwLockWrite<'_, T>;
    try_write(&Self) -> Result<RwLockWriteGuard<'_, T>, TryLockError>;
    blocking_write(&Self) -> RwLockWriteGuard<'_, T>;
    write_owned(Arc<Self>) -> OwnedRwLockWrite<T>;
    try_write_owned(Arc<Self>) -> Result<OwnedRwLockWriteGuard<T>, TryLockError>;
    upgradable_read(&Self) -> RwLockUpgradableRead<'_, T>;
    try_upgradable_read(&Self) -> Result<RwLockUpgradableReadGuard<'_, T>, TryLockError>;
    upgradable_read_owned(Arc<Self>) -> OwnedRwLockUpgradableRead<T>;
    try_upgradable_read_owned(Arc<Self>) -> Result<OwnedRwLockUpgradableReadGuard<T>, TryLockError>;
});
functions!(['a, T: ?Sized + 'a] RwLockReadGuard<'a, T> {
    map(Self, fn(&T) -> &str) -> RwLockReadGuard<'a, str>;
    try_map(Self, fn(&T) -> Option<&str>) -> Result<RwLockReadGuard<'a, str>, Self>;
});
functions!(['a, T: ?Sized + 'a] RwLockWriteGuard<'a, T> {
    map(Self, fn(&mut T) -> &mut str) -> RwLockMappedWriteGuard<'a, str>;
    try_map(Self, fn(&mut T) -> Option<&mut str>) -> Result<RwLockMappedWriteGuard<'a, str>, Self>;
    into_mapped(Self) -> RwLockMappedWriteGuard<'a, T>;
    downgrade(Self) -> RwLockReadGuard<'a, T>;
    downgrade_map(Self, fn(&T) -> &str) -> RwLockReadGuard<'a, str>;
    try_downgrade_map(Self, fn(&T) -> Option<&str>) -> Result<RwLockReadGuard<'a, str>, Self>;
    downgrade_to_upgradable(Self) -> RwLockUpgradableReadGuard<'a, T>;
});
functions!(['a, T: ?Sized + 'a] RwLockMappedWriteGuard<'a, T> {
    map(Self, fn(&mut T) -> &mut str) -> RwLockMappedWriteGuard<'a, str>;
    try_map(Self, fn(&mut T) -> Option<&mut str>) -> Result<RwLockMappedWriteGuard<'a, str>, Self>;
});
functions!(['a, T: ?Sized + 'a] RwLockUpgradableReadGuard<'a, T> {
    upgrade(Self) -> RwLockUpgrade<'a, T>;
    try_upgrade(Self) -> Result<RwLockWriteGuard<'a, T>, Self>;
    downgrade(Self) -> RwLockReadGuard<'a, T>;
});
functions!([T: ?Sized, U: ?Sized + 'static] OwnedRwLockReadGuard<T, U> {
    map(Self, fn(&U) -> &str) -> OwnedRwLockReadGuard<T, str>;
    try_map(Self, fn(&U) -> Option<&str>) -> Result<OwnedRwLockReadGuard<T, str>, Self>;
});
functions!([T: ?Sized, U: ?Sized] OwnedRwLockReadGuard<T, U> { rwlock(&Self) -> &Arc<RwLock<T>>; });
functions!([T: ?Sized] OwnedRwLockWriteGuard<T> {
    map(Self, fn(&mut T) -> &mut str) -> OwnedRwLockMappedWriteGuard<T, str>;
    try_map(Self, fn(&mut T) -> Option<&mut str>)
        -> Result<OwnedRwLockMappedWriteGuard<T, str>, Self>;
    into_mapped(Self) -> OwnedRwLockMappedWriteGuard<T>;
    downgrade(Self) -> OwnedRwLockReadGuard<T>;
    downgrade_map(Self, fn(&T) -> &str) -> OwnedRwLockReadGuard<T, str>;
    try_downgrade_map(Self, fn(&T) -> Option<&str>) -> Result<OwnedRwLockReadGuard<T, str>, Self>;
    downgrade_to_upgradable(Self) -> OwnedRwLockUpgradableReadGuard<T>;
    rwlock(&Self) -> &Arc<RwLock<T>>;
});
functions!([T: ?Sized, U: ?Sized + 'static] OwnedRwLockMappedWriteGuard<T, U> {
    map(Self, fn(&mut U) -> &mut str) -> OwnedRwLockMappedWriteGuard<T, str>;
    try_map(Self, fn(&mut U) -> Option<&mut str>)
        -> Result<OwnedRwLockMappedWriteGuard<T, str>, Self>;
});
functions!([T: ?Sized, U: ?Sized] OwnedRwLockMappedWriteGuard<T, U> {
    rwlock(&Self) -> &Arc<RwLock<T>>;
});
functions!([T: ?Sized] OwnedRwLockUpgradableReadGuard<T> {
    upgrade(Self) -> OwnedRwLockUpgrade<T>;
    try_upgrade(Self) -> Result<OwnedRwLockWriteGuard<T>, Self>;
    downgrade(Self) -> OwnedRwLockReadGuard<T>;
    rwlock(&Self) -> &Arc<RwLock<T>>;
});
waits! {
    RwLockRead<'static, u8> => RwLockReadGuard<'static, u8>;
    OwnedRwLockRead<u8> => OwnedRwLockReadGuard<u8>;
    RwLockWrite<'static, u8> => RwLockWriteGuard<'static, u8>;
    OwnedRwLockWrite<u8> => OwnedRwLockWriteGuard<u8>;
    RwLockUpgradableRead<'static, u8> => RwLockUpgradableReadGuard<'static, u8>;
    OwnedRwLockUpgradableRead<u8> => OwnedRwLockUpgradableReadGuard<u8>;
    RwLockUpgrade<'static, u8>
        => RwLockWriteGuard<'static, u8>, keeps RwLockUpgradableReadGuard<'static, u8>;
    OwnedRwLockUpgrade<u8> => OwnedRwLockWriteGuard<u8>, keeps OwnedRwLockUpgradableReadGuard<u8>;
}

/// As in tokio, these two are methods. Other functions of a guard leave its value's unshadowed.
fn methods(borrowed: RwLockWriteGuard<'_, u8>, owned: OwnedRwLockWriteGuard<u8>) {
    drop((borrowed.downgrade(), owned.downgrade()));
}

// The reentrant locks

functions!(Owner {
    new() -> Self;
});
plain!(Owner);
impls!(Owner: Default);
assert_not_impl_any!(Owner: Clone);
assert_not_impl_any!(ReentrantLockGuard<'static, u8>: DerefMut);
assert_not_impl_any!(ReentrantRwLockWriteGuard<'static, u8>: DerefMut);
constant!(ReentrantLock::with_fairness(0, Fairness::Leased));
constant!(ReentrantRwLock::with_fairness(0, Fairness::Barging));
functions!(['a, 'o, T: ?Sized + 'a] ReentrantLock<T> {
    lock(&'a Self, &'o mut Owner) -> ReentrantLockAcquire<'a, 'o, T>;
    try_lock(&'a Self, &mut Owner) -> Result<ReentrantLockGuard<'a, T>, TryLockError>;
    hold_count(&Self, &Owner) -> u32;
});
functions!(['a, 'o, T: ?Sized + 'a] ReentrantRwLock<T> {
    read(&'a Self, &'o mut Owner) -> ReentrantRwLockRead<'a, 'o, T>;
    try_read(&'a Self, &mut Owner) -> Result<ReentrantRwLockReadGuard<'a, T>, TryLockError>;
    read_hold_count(&Self, &Owner) -> u32;
    write(&'a Self, &'o mut Owner) -> ReentrantRwLockWrite<'a, 'o, T>;
    try_write(&'a Self, &mut Owner) -> Result<ReentrantRwLockWriteGuard<'a, T>, TryLockError>;
    write_hold_count(&Self, &Owner) -> u32;
});
waits! {
    ReentrantLockAcquire<'static, 'static, u8> => ReentrantLockGuard<'static, u8>;
    ReentrantRwLockRead<'static, 'static, u8> => ReentrantRwLockReadGuard<'static, u8>;
    ReentrantRwLockWrite<'static, 'static, u8>
        => Result<ReentrantRwLockWriteGuard<'static, u8>, ReadHeldError>;
}
