//! Writing, again and again.

use core::fmt;

use super::{ManyOwners, ReentrantRwLock};
use crate::locks::access::guard_traits;
use crate::locks::reentrant::enter::Enter;
use crate::locks::reentrant::hold::{Reentry, reentrant_condvar_guard};
use crate::locks::rwlock::policy::WRITE;
use crate::wait::wrap_wait;
use crate::{Owner, TryLockError};

impl<T: ?Sized> ReentrantRwLock<T> {
    /// Waits for the write lock, unless `owner` holds the write lock already.
    ///
    /// # Errors
    ///
    /// [`ReadHeldError`], without waiting, if `owner` has a read guard and no write guard.
    ///
    /// # Cancel safety
    ///
    /// As [`RwLock::write`](crate::RwLock::write).
    ///
    /// # Fairness
    ///
    /// If `owner` has a write guard at the first poll, it gets another at once. Other owners queue
    /// as they would for an [`RwLock`](crate::RwLock#fairness). An owner that is already reading
    /// can take more read guards, and a queued writer waits for those guards too.
    ///
    /// # Panics
    ///
    /// If `owner` has `u32::MAX` write guards already, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn write<'o>(&self, owner: &'o mut Owner) -> ReentrantRwLockWrite<'_, 'o, T> {
        ReentrantRwLockWrite { wait: Enter::new(&self.inner, owner, WRITE) }
    }

    /// Takes the write lock if [`write`](Self::write) would succeed at once. Panics if `owner` has
    /// `u32::MAX` write guards already.
    ///
    /// # Errors
    ///
    /// If `owner` has no write guard, and the lock is held or is promised to a waiter. A read guard
    /// of `owner` itself also causes this error.
    #[inline]
    #[track_caller]
    pub fn try_write(
        &self,
        owner: &mut Owner,
    ) -> Result<ReentrantRwLockWriteGuard<'_, T>, TryLockError> {
        self.inner.tenant(owner).try_enter(WRITE).map(|access| ReentrantRwLockWriteGuard { access })
    }

    /// How many write guards `owner` has.
    pub fn write_hold_count(&self, owner: &Owner) -> u32 {
        self.inner.tenant(owner).counts().writes
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`ReentrantRwLock::write`], which states its cancel safety, fairness
    /// and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct ReentrantRwLockWrite<'a, 'o, T: ?Sized> {
        #[pin]
        wait: Enter<'a, 'o, ManyOwners, T>,
    }
}

wrap_wait!(
    impl['a, 'o, T: ?Sized] ReentrantRwLockWrite<'a, 'o, T>
        => Result<ReentrantRwLockWriteGuard<'a, T>, ReadHeldError>,
    |_, hold| hold.map(|access| ReentrantRwLockWriteGuard { access }).ok_or(ReadHeldError(())),
);

/// A write guard of a [`ReentrantRwLock`]. Other owners are kept out until the last write guard is
/// dropped.
///
/// ```
/// use aqs::{Owner, ReentrantRwLock};
///
/// let (lock, mut me) = (ReentrantRwLock::new(()), Owner::new());
/// let (outer, _inner) = (lock.try_write(&mut me).unwrap(), lock.try_write(&mut me).unwrap());
/// drop(outer);
/// assert!(lock.try_read(&mut Owner::new()).is_err());
/// ```
#[must_use = "the hold is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct ReentrantRwLockWriteGuard<'a, T: ?Sized> {
    access: Reentry<'a, ManyOwners, T>,
}

guard_traits!(impl[T: ?Sized] ReentrantRwLockWriteGuard<'_, T> => T);
reentrant_condvar_guard!(ReentrantRwLockWriteGuard, ManyOwners);

/// The error of an [`Owner`] that asks for the write lock while it has only read guards. In Java,
/// that request deadlocks.
///
/// ```
/// let (lock, mut me) = (aqs::ReentrantRwLock::new(()), aqs::Owner::new());
/// let reader = lock.read(&mut me).block();
/// assert!(lock.write(&mut me).block().is_err());
/// drop(reader);
/// assert!(lock.write(&mut me).block().is_ok());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ReadHeldError(());

impl fmt::Display for ReadHeldError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("cannot write while holding only a read of the same lock")
    }
}

impl core::error::Error for ReadHeldError {}
