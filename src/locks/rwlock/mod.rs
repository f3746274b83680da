//! The read-write lock.

mod holds;
#[cfg(feature = "alloc")]
mod owned_read;
#[cfg(feature = "alloc")]
mod owned_upgradable;
#[cfg(feature = "alloc")]
mod owned_write;
pub(crate) mod policy;
mod read;
mod upgradable;
mod write;

use core::cell::UnsafeCell;
use core::fmt;

pub use read::{RwLockRead, RwLockReadGuard};
pub use upgradable::{RwLockUpgradableRead, RwLockUpgradableReadGuard, RwLockUpgrade};
pub use write::{RwLockMappedWriteGuard, RwLockWrite, RwLockWriteGuard};
#[cfg(feature = "alloc")]
pub use {
    owned_read::{OwnedRwLockRead, OwnedRwLockReadGuard},
    owned_upgradable::{
        OwnedRwLockUpgradableRead, OwnedRwLockUpgradableReadGuard, OwnedRwLockUpgrade,
    },
    owned_write::{OwnedRwLockMappedWriteGuard, OwnedRwLockWrite, OwnedRwLockWriteGuard},
};

use self::policy::Sharing;
use super::debug_lock;
use crate::hooks::Kind;
use crate::synchronizer::Primitive;
use crate::{Fairness, Synchronizer};

/// A fair lock for many readers or one writer, whose guards can be held across an `.await`.
///
/// ```
/// use aqs::RwLock;
///
/// # #[tokio::main] async fn main() {
/// let lock = RwLock::new(5);
/// {
///     let (first, second) = (lock.read().await, lock.read().await);
///     assert_eq!(*first + *second, 10);
/// }
/// *lock.write().await += 1;
/// assert_eq!(*lock.read().await, 6);
/// # }
/// ```
///
/// It has the API of `tokio::sync::RwLock`, and adds [upgradable reads](Self::upgradable_read).
/// Like tokio's lock, it is not poisoned by a panic.
///
/// # Fairness
///
/// Readers and writers wait in one queue, in the order of their first poll. Readers that are next
/// to each other in the queue are let in together. A new reader waits behind a queued writer, so no
/// writer starves. There are three exceptions to this order:
///
/// - An [upgrade](RwLockUpgradableReadGuard::upgrade) goes to the front.
/// - Under [`Barging`](Fairness::Barging), a bounded number of newcomers may go first.
/// - Under [`Leased`](Fairness::Leased), others may pass a wait that is not being polled.
///
/// Beware of asking for a second read guard while you hold the first. If a writer has queued in
/// between, the second read waits for the writer and the writer waits for the first read, which is
/// a deadlock. A [`ReentrantRwLock`](crate::ReentrantRwLock) allows the second read.
pub struct RwLock<T: ?Sized> {
    sync: Synchronizer<Sharing>,
    value: UnsafeCell<T>,
}

// SAFETY: readers on several threads share the value, and it is in effect sent between writers.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

impl<T> RwLock<T> {
    /// An unlocked lock that serves its waiters in order.
    #[inline]
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self::with_fairness(value, Fairness::Fifo)
    }

    /// tokio's spelling of [`new`](Self::new).
    #[inline]
    #[track_caller]
    pub const fn const_new(value: T) -> Self {
        Self::new(value)
    }

    /// An unlocked lock, with a choice of [`Fairness`].
    #[inline]
    #[track_caller]
    pub const fn with_fairness(value: T, fairness: Fairness) -> Self {
        Self::with_policy(value, Sharing::new(Sharing::MAX_READERS), fairness)
    }

    /// As [`new`](Self::new), but a reader waits while `max_readers` others hold the lock. An
    /// upgradable reader counts as one.
    ///
    /// # Panics
    ///
    /// If `max_readers` is zero, or above the default of `u32::MAX >> 3`.
    #[track_caller]
    pub const fn with_max_readers(value: T, max_readers: u32) -> Self {
        Self::with_policy(value, Sharing::new(max_readers), Fairness::Fifo)
    }

    /// tokio's spelling of [`with_max_readers`](Self::with_max_readers), with the same panics.
    #[track_caller]
    pub const fn const_with_max_readers(value: T, max_readers: u32) -> Self {
        Self::with_max_readers(value, max_readers)
    }

    #[inline]
    #[track_caller]
    const fn with_policy(value: T, policy: Sharing, fairness: Fairness) -> Self {
        Self { sync: policy.synchronizer(Kind::RwLock, fairness), value: UnsafeCell::new(value) }
    }

    /// Has diagnostics know it as one key of the `KeyedRwLock` whose identity is `family`.
    #[cfg(feature = "keyed")]
    #[inline]
    pub(crate) fn for_key(mut self, family: &crate::hooks::Identity) -> Self {
        self.sync.serve_key(Kind::KeyedRwLock, family);
        self
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Returns the value without locking. The mutable borrow proves that nobody else is using the
    /// lock.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// How many waiters are in the queue. This walks the queue, so use it for monitoring and not on
    /// hot paths.
    pub fn queue_len(&self) -> usize {
        self.sync.queue_len()
    }
}

impl<T: ?Sized> Primitive for RwLock<T> {
    type Policy = Sharing;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Sharing> {
        &self.sync
    }
}

impl<T: Default> Default for RwLock<T> {
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for RwLock<T> {
    #[inline]
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_lock(f, "RwLock", self.try_read().ok().as_deref())
    }
}
