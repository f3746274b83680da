//! A read-write lock for each key.

use alloc::borrow::ToOwned;
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::fmt;
use core::hash::Hash;

use pin_project_lite::pin_project;

use crate::hooks::{Identity, Kind, Taken};
use crate::keyed::opaque_debug;
use crate::keyed::pool::{Pool, Pooled, ViaKey, via_key};
use crate::locks::rwlock::policy::{READ, WRITE};
use crate::locks::{granted, try_hold};
use crate::wait::wrap_wait;
use crate::{Acquire, Fairness, Guard, RwLock, TryLockError};

type Handle<D> = ViaKey<D, RwLock<()>>;

/// A fair read-write lock for each key, so that many tasks can read a page or a file while one
/// writes another. Needs the feature `keyed`.
///
/// ```
/// use aqs::KeyedRwLock;
///
/// # #[tokio::main] async fn main() {
/// let pages = KeyedRwLock::<u64>::new();
/// let readers = [pages.read(&7).await, pages.read(&7).await];
/// assert!(pages.try_write(&7).is_err());
/// assert!(pages.try_write(&8).is_ok());
/// drop(readers);
/// assert!(pages.is_empty());
/// # }
/// ```
///
/// Like a [`KeyedMutex`](crate::KeyedMutex), the lock guards no value, and remembers a key only
/// while the key has a guard or a wait. The keys are kept in the same kind of map.
pub struct KeyedRwLock<K> {
    pool: Pool<K, RwLock<()>>,
    fairness: Fairness,
    pub(crate) identity: Identity,
}

impl<K> KeyedRwLock<K> {
    /// A lock with every key free.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_fairness(Fairness::Fifo)
    }

    /// As [`new`](Self::new), with a choice of [`Fairness`] among the waiters for each key.
    #[track_caller]
    pub fn with_fairness(fairness: Fairness) -> Self {
        Self { pool: Pool::new(()), fairness, identity: Identity::new(Kind::KeyedRwLock) }
    }

    /// Waits until `key` has no writer, and shares it with other readers.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. If the key has no other guard or wait,
    /// the key is forgotten.
    ///
    /// # Fairness
    ///
    /// The readers and writers of a key are served in the order of their first poll, unless you
    /// choose another [`Fairness`]. So a writer that waits holds up later readers. No key holds up
    /// another.
    ///
    /// # Panics
    ///
    /// If a method of the key panics, or the wait is polled after it finished.
    ///
    /// Asking for a key of which you hold a guard does not panic, but it can deadlock. So can two
    /// tasks that take the same two keys in different orders.
    #[track_caller]
    pub fn read<Q>(&self, key: &Q) -> KeyedRwLockRead<'_, K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        KeyedRwLockRead { wait: Acquire::new(via_key(self, key), READ) }
    }

    /// As [`read`](Self::read), with a wait and a guard that own the `Arc`. Its cancel safety,
    /// fairness and panics are the same.
    #[track_caller]
    pub fn read_owned<Q>(self: Arc<Self>, key: &Q) -> OwnedKeyedRwLockRead<K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        OwnedKeyedRwLockRead { wait: Acquire::new(via_key(self, key), READ) }
    }

    /// Takes a read lock of `key` if [`read`](Self::read) would not wait.
    ///
    /// # Errors
    ///
    /// If the key has a writer, or others are waiting for it.
    #[track_caller]
    pub fn try_read<Q>(&self, key: &Q) -> Result<KeyedRwLockReadGuard<'_, K>, TryLockError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let hold = try_hold(via_key(self, key), READ)?;
        Ok(KeyedRwLockReadGuard { _hold: hold.borrowed(Taken::ByTrying) })
    }

    /// As [`try_read`](Self::try_read), with a guard that owns the `Arc`.
    #[track_caller]
    pub fn try_read_owned<Q>(
        self: Arc<Self>,
        key: &Q,
    ) -> Result<OwnedKeyedRwLockReadGuard<K>, TryLockError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        try_hold(via_key(self, key), READ).map(|_hold| OwnedKeyedRwLockReadGuard { _hold })
    }

    /// Waits until `key` has no reader or writer, and keeps all others out. Its cancel safety,
    /// fairness and panics are those of [`read`](Self::read).
    #[track_caller]
    pub fn write<Q>(&self, key: &Q) -> KeyedRwLockWrite<'_, K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        KeyedRwLockWrite { wait: Acquire::new(via_key(self, key), WRITE) }
    }

    /// As [`write`](Self::write), with a wait and a guard that own the `Arc`. Its cancel safety,
    /// fairness and panics are the same.
    #[track_caller]
    pub fn write_owned<Q>(self: Arc<Self>, key: &Q) -> OwnedKeyedRwLockWrite<K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        OwnedKeyedRwLockWrite { wait: Acquire::new(via_key(self, key), WRITE) }
    }

    /// Takes a write lock of `key` if [`write`](Self::write) would not wait.
    ///
    /// # Errors
    ///
    /// If the key is held, or promised to a waiter.
    #[track_caller]
    pub fn try_write<Q>(&self, key: &Q) -> Result<KeyedRwLockWriteGuard<'_, K>, TryLockError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let hold = try_hold(via_key(self, key), WRITE)?;
        Ok(KeyedRwLockWriteGuard { _hold: hold.borrowed(Taken::ByTrying) })
    }

    /// As [`try_write`](Self::try_write), with a guard that owns the `Arc`.
    #[track_caller]
    pub fn try_write_owned<Q>(
        self: Arc<Self>,
        key: &Q,
    ) -> Result<OwnedKeyedRwLockWriteGuard<K>, TryLockError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        try_hold(via_key(self, key), WRITE).map(|_hold| OwnedKeyedRwLockWriteGuard { _hold })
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

impl<K> Pooled for KeyedRwLock<K> {
    type Key = K;
    type Primitive = RwLock<()>;

    fn pool(&self) -> &Pool<K, RwLock<()>> {
        &self.pool
    }

    fn fresh(&self) -> RwLock<()> {
        RwLock::with_fairness((), self.fairness).for_key(&self.identity)
    }
}

impl<K> Default for KeyedRwLock<K> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<K> fmt::Debug for KeyedRwLock<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedRwLock").field("len", &self.len()).finish_non_exhaustive()
    }
}

pin_project! {
    /// The wait returned by [`KeyedRwLock::read`], which states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct KeyedRwLockRead<'a, K> {
        #[pin]
        wait: Acquire<Handle<&'a KeyedRwLock<K>>>,
    }
}

wrap_wait!(
    impl['a, K] KeyedRwLockRead<'a, K> => KeyedRwLockReadGuard<'a, K>,
    |_, outcome| KeyedRwLockReadGuard { _hold: granted(outcome).borrowed(Taken::ByWaiting) },
);

pin_project! {
    /// The wait returned by [`KeyedRwLock::read_owned`]. [`KeyedRwLock::read`] states its cancel
    /// safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedKeyedRwLockRead<K> {
        #[pin]
        wait: Acquire<Handle<Arc<KeyedRwLock<K>>>>,
    }
}

wrap_wait!(
    impl[K] OwnedKeyedRwLockRead<K> => OwnedKeyedRwLockReadGuard<K>,
    |_, outcome| OwnedKeyedRwLockReadGuard { _hold: granted(outcome) },
);

/// A read lock of one key of a [`KeyedRwLock`], which is released when this is dropped.
#[must_use = "the key is unlocked as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct KeyedRwLockReadGuard<'a, K> {
    _hold: Guard<Handle<&'a KeyedRwLock<K>>>,
}

/// As a [`KeyedRwLockReadGuard`], but it keeps the lock alive by an `Arc`.
#[must_use = "the key is unlocked as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedKeyedRwLockReadGuard<K> {
    _hold: Guard<Handle<Arc<KeyedRwLock<K>>>>,
}

opaque_debug!(KeyedRwLockReadGuard<'_, K>, OwnedKeyedRwLockReadGuard<K>);

pin_project! {
    /// The wait returned by [`KeyedRwLock::write`], which states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct KeyedRwLockWrite<'a, K> {
        #[pin]
        wait: Acquire<Handle<&'a KeyedRwLock<K>>>,
    }
}

wrap_wait!(
    impl['a, K] KeyedRwLockWrite<'a, K> => KeyedRwLockWriteGuard<'a, K>,
    |_, outcome| KeyedRwLockWriteGuard { _hold: granted(outcome).borrowed(Taken::ByWaiting) },
);

pin_project! {
    /// The wait returned by [`KeyedRwLock::write_owned`]. [`KeyedRwLock::write`] states its cancel
    /// safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedKeyedRwLockWrite<K> {
        #[pin]
        wait: Acquire<Handle<Arc<KeyedRwLock<K>>>>,
    }
}

wrap_wait!(
    impl[K] OwnedKeyedRwLockWrite<K> => OwnedKeyedRwLockWriteGuard<K>,
    |_, outcome| OwnedKeyedRwLockWriteGuard { _hold: granted(outcome) },
);

/// A write lock of one key of a [`KeyedRwLock`], which is released when this is dropped.
#[must_use = "the key is unlocked as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct KeyedRwLockWriteGuard<'a, K> {
    _hold: Guard<Handle<&'a KeyedRwLock<K>>>,
}

/// As a [`KeyedRwLockWriteGuard`], but it keeps the lock alive by an `Arc`.
#[must_use = "the key is unlocked as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedKeyedRwLockWriteGuard<K> {
    _hold: Guard<Handle<Arc<KeyedRwLock<K>>>>,
}

opaque_debug!(KeyedRwLockWriteGuard<'_, K>, OwnedKeyedRwLockWriteGuard<K>);
