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
    /// Dropping the wait loses only its place in the queue, and lets in the readers that it held
    /// up. If it had been handed the lock, the next waiters get it.
    ///
    /// # Fairness
    ///
    /// It waits for those who came before it, and [later readers wait for it](Self#fairness).
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished. A task that holds the lock already deadlocks.
    #[inline]
    #[track_caller]
    pub fn write(&self) -> RwLockWrite<'_, T> {
        RwLockWrite { wait: Acquire::new(Via(self), WRITE) }
    }

    /// Takes the lock if [`write`](Self::write) would not wait.
    ///
    /// # Errors
    ///
    /// If it is held, or promised to a waiter.
    #[inline]
    #[track_caller]
    pub fn try_write(&self) -> Result<RwLockWriteGuard<'_, T>, TryLockError> {
        try_hold(Via(self), WRITE).map(|hold| RwLockWriteGuard { access: writing(hold) })
    }

    /// tokio's spelling of `write().block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, inside a runtime's task or `block_on`, as tokio's does.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_write(&self) -> RwLockWriteGuard<'_, T> {
        crate::runtime::assert_may_block();
        self.write().block()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RwLock::write`], which states its cancel safety, fairness and panics.
    ///
    /// ```
    /// let lock = aqs::RwLock::new(1);
    /// let _reader = lock.try_read().unwrap();
    /// assert!(lock.write().timeout(std::time::Duration::from_millis(1)).block().is_err());
    /// ```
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

/// An [`RwLock`] held alone, and its value. Dropping it unlocks.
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

    /// As [`map`](Self::map), but gives the guard back if there is no such part.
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

    /// Becomes a reader, with no writer in between, and lets in the readers that are next.
    pub fn downgrade(self) -> RwLockReadGuard<'a, T> {
        Self::downgrade_map(self, |value| value)
    }

    /// As [`downgrade`](Self::downgrade), narrowed to a part that is chosen while still alone.
    pub fn downgrade_map<F, U: ?Sized>(this: Self, part: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        RwLockReadGuard::new(downgrade(this.access.into_shared().map(Whole, part), READ))
    }

    /// As [`downgrade_map`](Self::downgrade_map), but stays the writer if there is no such part.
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

    /// As [`downgrade`](Self::downgrade), but keeps the right to write next.
    pub fn downgrade_to_upgradable(this: Self) -> RwLockUpgradableReadGuard<'a, T> {
        RwLockUpgradableReadGuard { access: downgrade(this.access.into_shared(), UPGRADABLE) }
    }
}

/// An [`RwLock`] held alone, and a part of its value. Dropping it unlocks.
///
/// ```
/// use aqs::{RwLock, RwLockWriteGuard};
///
/// let pair = RwLock::new((1, 2));
/// *RwLockWriteGuard::map(pair.try_write().unwrap(), |pair| &mut pair.1) = 3;
/// assert_eq!(pair.into_inner(), (1, 3));
/// ```
///
/// It cannot be downgraded: its part may be one that other readers can change, such as the inside
/// of a `Mutex`.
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

    /// As [`map`](Self::map), but gives the guard back if there is no such part.
    pub fn try_map<F, U: ?Sized>(this: Self, part: F) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let access = this.access.try_map(Borrowed, part).map_err(|access| Self { access })?;
        Ok(RwLockMappedWriteGuard { access })
    }
}
