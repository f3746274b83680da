//! The reentrant read-write lock.

mod read;
mod write;

use core::fmt;

pub use read::{ReentrantRwLockRead, ReentrantRwLockReadGuard};
pub use write::{ReadHeldError, ReentrantRwLockWrite, ReentrantRwLockWriteGuard};

use super::hold::Reentrant;
use super::ledger::ManyOwners;
use crate::hooks::Kind;
use crate::locks::rwlock::policy::{READ, Sharing};
use crate::synchronizer::Primitive;
use crate::{Fairness, Synchronizer};

/// A fair read-write lock that its [`Owner`](crate::Owner)s can lock again: Java's
/// `ReentrantReadWriteLock`.
///
/// ```
/// use aqs::{Owner, ReentrantRwLock};
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
///
/// # #[tokio::main] async fn main() {
/// let (version, mut me) = (ReentrantRwLock::new(AtomicU32::new(0)), Owner::new());
/// let writer = version.write(&mut me).await.unwrap();
/// writer.store(1, Relaxed);
/// let reader = version.read(&mut me).await;
/// drop(writer); // A downgrade: others can read now, but nobody has written since.
/// assert_eq!(reader.load(Relaxed), 1);
/// assert!(version.try_read(&mut Owner::new()).is_ok());
/// # }
/// ```
///
/// | The owner holds | It asks to read | It asks to write |
/// | --- | --- | --- |
/// | nothing | queues, as for an [`RwLock`](crate::RwLock#fairness) | queues |
/// | only reads | at once, even past a queued writer | [`ReadHeldError`] |
/// | a write | at once | at once |
///
/// An owner can have several guards at once, and send them to other threads. So even write guards
/// give only `&T`, and sharing the lock needs `T: Send + Sync`.
///
/// The lock records its holders in a map. So locking and unlocking may allocate, and may spin
/// briefly while another thread uses the map.
pub struct ReentrantRwLock<T: ?Sized> {
    inner: Reentrant<ManyOwners, T>,
}

impl<T> ReentrantRwLock<T> {
    /// An unlocked lock that serves its waiters in order.
    #[inline]
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self::with_fairness(value, Fairness::Fifo)
    }

    /// An unlocked lock, with a choice of [`Fairness`]. Java's default is `Barging`.
    #[inline]
    #[track_caller]
    pub const fn with_fairness(value: T, fairness: Fairness) -> Self {
        Self { inner: Reentrant::new(Kind::ReentrantRwLock, ManyOwners::new(), value, fairness) }
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.inner.value
    }
}

impl<T: ?Sized> ReentrantRwLock<T> {
    /// How many waiters are in the queue. This walks the queue, so use it for monitoring and not on
    /// hot paths.
    pub fn queue_len(&self) -> usize {
        self.inner.queue_len()
    }

    /// Returns the value without locking. The mutable borrow proves that nobody else is using the
    /// lock.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.inner.value
    }
}

impl<T: ?Sized> Primitive for ReentrantRwLock<T> {
    type Policy = Sharing;

    fn synchronizer(&self) -> &Synchronizer<Sharing> {
        &self.inner.sync
    }
}

impl<T: Default> Default for ReentrantRwLock<T> {
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for ReentrantRwLock<T> {
    #[inline]
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for ReentrantRwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.debug(f, "ReentrantRwLock", READ)
    }
}
