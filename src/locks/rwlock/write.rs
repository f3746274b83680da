//! Writing through a reference.

use super::holds::{downgrade, writing};
use super::policy::{READ, Sharing, UPGRADABLE, WRITE};
use super::{RwLock, RwLockReadGuard, RwLockUpgradableReadGuard};
use crate::locks::access::{Borrowed, Unique, Whole, guard_traits};
use crate::locks::condvar::guard::condvar_guard;
use crate::locks::{TryLockError, granted, try_hold};
use crate::synchronizer::Via;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};

impl<T: ?Sized> RwLock<T> {
    /// Waits to hold the lock alone.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue, and lets in the readers that it was
    /// holding up. If the wait had been handed the lock, the next waiters get the lock.
    ///
    /// # Fairness
    ///
    /// The writer waits for those who came before it, and later readers wait for the writer. The
    /// [lock's fairness](Self#fairness) lists the exceptions.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    ///
    /// Asking to write while you hold any guard of this lock does not panic: it deadlocks.
    #[inline]
    #[track_caller]
    pub fn write(&self) -> RwLockWrite<'_, T> {
        RwLockWrite { wait: Acquire::new(Via(self), WRITE) }
    }

    /// Takes the lock if [`write`](Self::write) would not wait.
    ///
    /// # Errors
    ///
    /// If the lock is held, or is promised to a waiter.
    #[inline]
    #[track_caller]
    pub fn try_write(&self) -> Result<RwLockWriteGuard<'_, T>, TryLockError> {
        try_hold(Via(self), WRITE).map(|hold| RwLockWriteGuard { access: writing(hold) })
    }

    /// tokio's spelling of `write().block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, if called inside a runtime's task or `block_on`. tokio's method
    /// panics there too.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_write(&self) -> RwLockWriteGuard<'_, T> {
        crate::runtime::assert_may_block();
        self.write().block()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RwLock::write`], which states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct RwLockWrite<'a, T: ?Sized> {
        #[pin]
        wait: Acquire<Via<&'a RwLock<T>>>,
    }
}

wrap_wait!(
    impl['a, T: ?Sized] RwLockWrite<'a, T> => RwLockWriteGuard<'a, T>,
    |_, outcome| RwLockWriteGuard { access: writing(granted(outcome)) },
);

/// Gives write access to the value of an [`RwLock`]. Dropping the guard releases the lock.
///
/// ```
/// let lock = aqs::RwLock::new(1);
/// let mut writer = lock.try_write().unwrap();
/// *writer += 1;
/// let reader = writer.downgrade();
/// assert_eq!(*reader, *lock.try_read().unwrap());
/// ```
#[must_use = "the lock is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct RwLockWriteGuard<'a, T: ?Sized> {
    // The handle names `T`, so that `Send` needs `T: Sync`: a downgrade shares the value.
    pub(super) access: Unique<Via<&'a RwLock<T>>, T>,
}

guard_traits!(impl[T: ?Sized] RwLockWriteGuard<'_, T> => mut T);
condvar_guard!(impl['a, T: ?Sized] RwLockWriteGuard<'a, T> => T, Via<&'a RwLock<T>>, writing);

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Narrows the guard to a part of the value.
    pub fn map<F, U: ?Sized>(this: Self, part: F) -> RwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        RwLockMappedWriteGuard { access: this.access.map(Whole, part).erase() }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<F, U: ?Sized>(this: Self, part: F) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let mapped = this.access.try_map(Whole, part).map_err(|access| Self { access })?;
        Ok(RwLockMappedWriteGuard { access: mapped.erase() })
    }

    /// A mapped guard for the whole value.
    pub fn into_mapped(this: Self) -> RwLockMappedWriteGuard<'a, T> {
        Self::map(this, |value| value)
    }

    /// Turns the write lock into a read lock. No other writer can get in between. Readers at the
    /// front of the queue are let in.
    pub fn downgrade(self) -> RwLockReadGuard<'a, T> {
        Self::downgrade_map(self, |value| value)
    }

    /// As [`downgrade`](Self::downgrade), and narrows the guard to a part of the value. `part` runs
    /// before any other reader is let in.
    pub fn downgrade_map<F, U: ?Sized>(this: Self, part: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        RwLockReadGuard::new(downgrade(this.access.into_shared().map(Whole, part), READ))
    }

    /// As [`downgrade_map`](Self::downgrade_map), but gives the write guard back if `part` returns
    /// `None`.
    pub fn try_downgrade_map<F, U: ?Sized>(
        this: Self,
        part: F,
    ) -> Result<RwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let mapped = this.access.try_map_shared(Whole, part).map_err(|access| Self { access })?;
        Ok(RwLockReadGuard::new(downgrade(mapped, READ)))
    }

    /// As [`downgrade`](Self::downgrade), but the read lock can be upgraded to a write lock again.
    pub fn downgrade_to_upgradable(this: Self) -> RwLockUpgradableReadGuard<'a, T> {
        RwLockUpgradableReadGuard { access: downgrade(this.access.into_shared(), UPGRADABLE) }
    }
}

/// Gives write access to a part of the value of an [`RwLock`]. Dropping the guard releases the
/// lock.
///
/// ```
/// use aqs::{RwLock, RwLockWriteGuard};
///
/// let pair = RwLock::new((1, 2));
/// *RwLockWriteGuard::map(pair.try_write().unwrap(), |pair| &mut pair.1) = 3;
/// assert_eq!(pair.into_inner(), (1, 3));
/// ```
///
/// A mapped guard cannot be downgraded. Its part could be something that other readers can change,
/// such as the inside of a `Mutex`.
#[must_use = "the lock is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct RwLockMappedWriteGuard<'a, T: ?Sized + 'a> {
    access: Unique<&'a Synchronizer<Sharing>, T>,
}

guard_traits!(impl[T: ?Sized] RwLockMappedWriteGuard<'_, T> => mut T);

impl<'a, T: ?Sized> RwLockMappedWriteGuard<'a, T> {
    /// Narrows the guard further.
    pub fn map<F, U: ?Sized>(this: Self, part: F) -> RwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        RwLockMappedWriteGuard { access: this.access.map(Borrowed, part) }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<F, U: ?Sized>(this: Self, part: F) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let access = this.access.try_map(Borrowed, part).map_err(|access| Self { access })?;
        Ok(RwLockMappedWriteGuard { access })
    }
}
