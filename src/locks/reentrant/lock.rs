//! The exclusive reentrant lock, whose every hold is a write.

use core::fmt;

use super::Owner;
use super::enter::Enter;
use super::hold::{Reentrant, Reentry, reentrant_condvar_guard};
use super::ledger::OneOwner;
use crate::hooks::Kind;
use crate::locks::TryLockError;
use crate::locks::access::guard_traits;
use crate::locks::rwlock::policy::{Sharing, WRITE};
use crate::synchronizer::Primitive;
use crate::wait::wrap_wait;
use crate::{Fairness, Synchronizer};

/// A fair lock that its [`Owner`] can lock again: Java's `ReentrantLock`.
///
/// ```
/// use aqs::{Owner, ReentrantLock};
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
///
/// async fn deposit(balance: &ReentrantLock<AtomicU32>, me: &mut Owner, amount: u32) {
///     balance.lock(me).await.fetch_add(amount, Relaxed);
/// }
///
/// # #[tokio::main] async fn main() {
/// let (balance, mut me) = (ReentrantLock::new(AtomicU32::new(0)), Owner::new());
/// let both = balance.lock(&mut me).await; // Nobody sees one deposit without the other.
/// deposit(&balance, &mut me, 1).await;
/// deposit(&balance, &mut me, 2).await;
/// assert_eq!(both.load(Relaxed), 3);
/// # }
/// ```
///
/// An owner can have several guards at once, and can send them to other threads. So a guard gives
/// only `&T`, and sharing the lock needs `T: Send + Sync`. To wait for a condition, use a
/// [`Condvar`](crate::Condvar).
///
/// The lock does not allocate, except to queue a wait under [`Leased`](Fairness::Leased). It keeps
/// a record of its holder, and locking or unlocking may spin briefly while another thread uses that
/// record.
pub struct ReentrantLock<T: ?Sized> {
    inner: Reentrant<OneOwner, T>,
}

impl<T> ReentrantLock<T> {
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
        Self { inner: Reentrant::new(Kind::ReentrantLock, None, value, fairness) }
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.inner.value
    }
}

impl<T: ?Sized> ReentrantLock<T> {
    /// Waits for the lock, unless `owner` holds it already.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. If the wait had been handed the lock,
    /// the next waiter gets the lock.
    ///
    /// # Fairness
    ///
    /// If `owner` has a guard at the first poll, it gets another guard at once. A guard that a
    /// [`Condvar`](crate::Condvar) has released does not count. Other owners get the lock in the
    /// order of their first poll, with the exceptions that the lock's [`Fairness`] allows.
    ///
    /// # Panics
    ///
    /// If `owner` has `u32::MAX` guards already, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn lock<'o>(&self, owner: &'o mut Owner) -> ReentrantLockAcquire<'_, 'o, T> {
        ReentrantLockAcquire { wait: Enter::new(&self.inner, owner, WRITE) }
    }

    /// Takes the lock if [`lock`](Self::lock) would not wait. Panics if `owner` has `u32::MAX`
    /// guards already.
    ///
    /// # Errors
    ///
    /// If another owner holds the lock, or the lock is promised to a waiter.
    #[inline]
    #[track_caller]
    pub fn try_lock(&self, owner: &mut Owner) -> Result<ReentrantLockGuard<'_, T>, TryLockError> {
        self.inner.tenant(owner).try_enter(WRITE).map(|access| ReentrantLockGuard { access })
    }

    /// How many guards `owner` has.
    pub fn hold_count(&self, owner: &Owner) -> u32 {
        self.inner.tenant(owner).counts().writes
    }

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

impl<T: ?Sized> Primitive for ReentrantLock<T> {
    type Policy = Sharing;

    fn synchronizer(&self) -> &Synchronizer<Sharing> {
        &self.inner.sync
    }
}

impl<T: Default> Default for ReentrantLock<T> {
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for ReentrantLock<T> {
    #[inline]
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for ReentrantLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.debug(f, "ReentrantLock", WRITE)
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`ReentrantLock::lock`], which states its cancel safety, fairness and
    /// panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct ReentrantLockAcquire<'a, 'o, T: ?Sized> {
        #[pin]
        wait: Enter<'a, 'o, OneOwner, T>,
    }
}

wrap_wait!(
    impl['a, 'o, T: ?Sized] ReentrantLockAcquire<'a, 'o, T> => ReentrantLockGuard<'a, T>,
    |_, hold| ReentrantLockGuard { access: hold.expect("this lock has no readers") },
);

/// Gives access to the value of a [`ReentrantLock`]. The lock is free once the owner has dropped
/// all of its guards, in any order.
///
/// ```
/// let (lock, mut me) = (aqs::ReentrantLock::new(7), aqs::Owner::new());
/// let outer = lock.try_lock(&mut me).unwrap();
/// let inner = lock.try_lock(&mut me).unwrap();
/// drop(outer);
/// assert_eq!((*inner, lock.hold_count(&me)), (7, 1));
/// ```
#[must_use = "the hold is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct ReentrantLockGuard<'a, T: ?Sized> {
    access: Reentry<'a, OneOwner, T>,
}

guard_traits!(impl[T: ?Sized] ReentrantLockGuard<'_, T> => T);
reentrant_condvar_guard!(ReentrantLockGuard, OneOwner);
