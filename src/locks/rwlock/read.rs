//! Reading through a reference.

use super::RwLock;
use super::holds::reading;
use super::policy::{READ, Sharing};
use crate::locks::access::{Borrowed, Covariant, Shared, guard_traits};
use crate::locks::{TryLockError, granted, try_hold};
use crate::synchronizer::Via;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};

impl<T: ?Sized> RwLock<T> {
    /// Waits to share the lock with other readers.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. If the wait had been handed a read
    /// lock, that read lock is released.
    ///
    /// # Fairness
    ///
    /// The wait goes behind the waiters that are already queued, even if only readers hold the
    /// lock. The [lock's fairness](Self#fairness) lists the exceptions.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn read(&self) -> RwLockRead<'_, T> {
        RwLockRead { wait: Acquire::new(Via(self), READ) }
    }

    /// Takes a read lock if [`read`](Self::read) would not wait.
    ///
    /// # Errors
    ///
    /// If a writer holds the lock, if the lock has all the readers that it allows, or if the read
    /// would have to queue behind other waiters.
    #[inline]
    #[track_caller]
    pub fn try_read(&self) -> Result<RwLockReadGuard<'_, T>, TryLockError> {
        try_hold(Via(self), READ).map(|hold| RwLockReadGuard::new(reading(hold)))
    }

    /// tokio's spelling of `read().block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, if called inside a runtime's task or `block_on`. tokio's method
    /// panics there too.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_read(&self) -> RwLockReadGuard<'_, T> {
        crate::runtime::assert_may_block();
        self.read().block()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RwLock::read`], which states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct RwLockRead<'a, T: ?Sized> {
        #[pin]
        wait: Acquire<Via<&'a RwLock<T>>>,
    }
}

wrap_wait!(
    impl['a, T: ?Sized] RwLockRead<'a, T> => RwLockReadGuard<'a, T>,
    |_, outcome| RwLockReadGuard::new(reading(granted(outcome))),
);

/// Gives read access to the value of an [`RwLock`], or to a part of the value. Dropping the guard
/// releases its read lock.
///
/// ```
/// use aqs::{RwLock, RwLockReadGuard};
///
/// let pair = RwLock::new((1, 2));
/// let second = RwLockReadGuard::map(pair.try_read().unwrap(), |pair| &pair.1);
/// assert_eq!(*second, 2);
/// assert!(pair.try_write().is_err());
/// ```
#[must_use = "the lock is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct RwLockReadGuard<'a, T: ?Sized + 'a> {
    access: Shared<&'a Synchronizer<Sharing>, T, Covariant>,
}

guard_traits!(impl[T: ?Sized] RwLockReadGuard<'_, T> => T);

impl<'a, T: ?Sized> RwLockReadGuard<'a, T> {
    #[inline]
    pub(super) fn new<W: ?Sized>(access: Shared<Via<&'a RwLock<W>>, T>) -> Self {
        Self { access: access.erase().covariant() }
    }

    /// Narrows the guard to a part of the value.
    pub fn map<F, U: ?Sized>(this: Self, part: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        RwLockReadGuard { access: this.access.map(Borrowed, part).covariant() }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<F, U: ?Sized>(this: Self, part: F) -> Result<RwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let access = this.access.try_map(Borrowed, part).map_err(|access| Self { access })?;
        Ok(RwLockReadGuard { access: access.covariant() })
    }
}
