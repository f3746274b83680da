//! A mutex for each key.

use alloc::borrow::ToOwned;
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::fmt;
use core::hash::Hash;

use pin_project_lite::pin_project;

use crate::hooks::{Identity, Kind, Taken};
use crate::keyed::opaque_debug;
use crate::keyed::pool::{Pool, Pooled, ViaKey, via_key};
use crate::locks::{granted, try_hold};
use crate::wait::wrap_wait;
use crate::{Acquire, Fairness, Guard, Mutex, Request, TryLockError};

pub(super) const LOCK: Request = Request::Exclusive(1);

pub(super) type Handle<D> = ViaKey<D, Mutex<()>>;

/// A fair lock for each key, so that one task at a time works on an account or a file. Needs the
/// feature `keyed`.
///
/// ```
/// use aqs::KeyedMutex;
///
/// # #[tokio::main] async fn main() {
/// let accounts = KeyedMutex::<String>::new();
/// let ada = accounts.lock("ada").await;
/// assert!(accounts.try_lock("ada").is_err());
/// assert!(accounts.try_lock("grace").is_ok());
/// drop(ada);
/// assert!(accounts.is_empty());
/// # }
/// ```
///
/// The mutex guards no value. It remembers a key only while the key has a guard or a wait.
///
/// The keys are kept in a map whose parts are locked briefly, so any call may wait a moment for
/// another thread. A key's `Eq` and `Borrow` run while the map is locked. They panic if they use
/// any keyed lock or limit.
pub struct KeyedMutex<K> {
    pool: Pool<K, Mutex<()>>,
    fairness: Fairness,
    pub(crate) identity: Identity,
}

impl<K> KeyedMutex<K> {
    /// A lock with every key free.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_fairness(Fairness::Fifo)
    }

    /// As [`new`](Self::new), with a choice of [`Fairness`] among the waiters for each key.
    #[track_caller]
    pub fn with_fairness(fairness: Fairness) -> Self {
        Self { pool: Pool::new(()), fairness, identity: Identity::new(Kind::KeyedMutex) }
    }

    /// Waits for the lock of `key`.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. If the wait had been handed the lock,
    /// the next waiter gets the lock. If there is no other waiter, the key is forgotten.
    ///
    /// # Fairness
    ///
    /// The waiters for a key get it in the order of their first poll, unless you choose another
    /// [`Fairness`]. No key holds up another.
    ///
    /// # Panics
    ///
    /// If a method of the key panics, or the wait is polled after it finished.
    ///
    /// Locking a key twice in one task does not panic: it deadlocks. So can two tasks that lock the
    /// same two keys in different orders. To hold several keys, use [`lock_many`](Self::lock_many).
    #[track_caller]
    pub fn lock<Q>(&self, key: &Q) -> KeyedMutexLock<'_, K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        KeyedMutexLock { wait: Acquire::new(via_key(self, key), LOCK) }
    }

    /// As [`lock`](Self::lock), with a wait and a guard that own the `Arc`. Its cancel safety,
    /// fairness and panics are the same.
    #[track_caller]
    pub fn lock_owned<Q>(self: Arc<Self>, key: &Q) -> OwnedKeyedMutexLock<K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        OwnedKeyedMutexLock { wait: Acquire::new(via_key(self, key), LOCK) }
    }

    /// Takes the lock of `key` if [`lock`](Self::lock) would not wait.
    ///
    /// # Errors
    ///
    /// If the lock is held, or promised to a waiter.
    #[track_caller]
    pub fn try_lock<Q>(&self, key: &Q) -> Result<KeyedMutexGuard<'_, K>, TryLockError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        try_hold(via_key(self, key), LOCK)
            .map(|hold| KeyedMutexGuard { _hold: hold.borrowed(Taken::ByTrying) })
    }

    /// As [`try_lock`](Self::try_lock), with a guard that owns the `Arc`.
    #[track_caller]
    pub fn try_lock_owned<Q>(
        self: Arc<Self>,
        key: &Q,
    ) -> Result<OwnedKeyedMutexGuard<K>, TryLockError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        try_hold(via_key(self, key), LOCK).map(|_hold| OwnedKeyedMutexGuard { _hold })
    }

    /// How many keys have a guard or a wait. This visits every part of the map, so use it for
    /// monitoring and not on hot paths.
    pub fn len(&self) -> usize {
        self.keys_in_use()
    }

    /// Whether no key has a guard or a wait.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<K> Pooled for KeyedMutex<K> {
    type Key = K;
    type Primitive = Mutex<()>;

    fn pool(&self) -> &Pool<K, Mutex<()>> {
        &self.pool
    }

    fn fresh(&self) -> Mutex<()> {
        Mutex::with_fairness((), self.fairness).for_key(&self.identity)
    }
}

impl<K> Default for KeyedMutex<K> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<K> fmt::Debug for KeyedMutex<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedMutex").field("len", &self.len()).finish_non_exhaustive()
    }
}

pin_project! {
    /// The wait returned by [`KeyedMutex::lock`], which states its cancel safety, fairness and
    /// panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct KeyedMutexLock<'a, K> {
        #[pin]
        wait: Acquire<Handle<&'a KeyedMutex<K>>>,
    }
}

wrap_wait!(
    impl['a, K] KeyedMutexLock<'a, K> => KeyedMutexGuard<'a, K>,
    |_, outcome| KeyedMutexGuard { _hold: granted(outcome).borrowed(Taken::ByWaiting) },
);

pin_project! {
    /// The wait returned by [`KeyedMutex::lock_owned`]. [`KeyedMutex::lock`] states its cancel
    /// safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedKeyedMutexLock<K> {
        #[pin]
        wait: Acquire<Handle<Arc<KeyedMutex<K>>>>,
    }
}

wrap_wait!(
    impl[K] OwnedKeyedMutexLock<K> => OwnedKeyedMutexGuard<K>,
    |_, outcome| OwnedKeyedMutexGuard { _hold: granted(outcome) },
);

/// The lock of one key of a [`KeyedMutex`], which is released when this is dropped.
///
/// ```
/// let rows = aqs::KeyedMutex::new();
/// let guard = rows.try_lock(&7).unwrap();
/// drop(guard);
/// assert!(rows.try_lock(&7).is_ok());
/// ```
#[must_use = "the key is unlocked as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct KeyedMutexGuard<'a, K> {
    _hold: Guard<Handle<&'a KeyedMutex<K>>>,
}

/// As a [`KeyedMutexGuard`], but it keeps the mutex alive by an `Arc`.
///
/// ```
/// use std::sync::Arc;
///
/// let rows = Arc::new(aqs::KeyedMutex::new());
/// let guard = Arc::clone(&rows).try_lock_owned(&7).unwrap();
/// std::thread::spawn(move || drop(guard));
/// drop(rows.lock(&7).block());
/// ```
#[must_use = "the key is unlocked as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedKeyedMutexGuard<K> {
    _hold: Guard<Handle<Arc<KeyedMutex<K>>>>,
}

opaque_debug!(KeyedMutexGuard<'_, K>, OwnedKeyedMutexGuard<K>);
