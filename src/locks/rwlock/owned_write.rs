//! Writing through an `Arc`.

use alloc::sync::Arc;

use super::holds::{downgrade, writing};
use super::policy::{READ, UPGRADABLE, WRITE};
use super::{OwnedRwLockReadGuard, OwnedRwLockUpgradableReadGuard, RwLock};
use crate::Acquire;
use crate::locks::access::{Static, Unique, Whole, guard_traits};
use crate::locks::condvar::guard::condvar_guard;
use crate::locks::{TryLockError, granted, try_hold};
use crate::synchronizer::Via;
use crate::wait::wrap_wait;

impl<T: ?Sized> RwLock<T> {
    /// As [`write`](Self::write), with a wait and a guard that own the `Arc`. Its cancel safety,
    /// fairness and panics are the same.
    #[inline]
    #[track_caller]
    pub fn write_owned(self: Arc<Self>) -> OwnedRwLockWrite<T> {
        OwnedRwLockWrite { wait: Acquire::new(Via(self), WRITE) }
    }

    /// As [`try_write`](Self::try_write), with a guard that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_write_owned(self: Arc<Self>) -> Result<OwnedRwLockWriteGuard<T>, TryLockError> {
        try_hold(Via(self), WRITE).map(|hold| OwnedRwLockWriteGuard { access: writing(hold) })
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RwLock::write_owned`]. [`RwLock::write`] states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedRwLockWrite<T: ?Sized> {
        #[pin]
        wait: Acquire<Via<Arc<RwLock<T>>>>,
    }
}

wrap_wait!(
    impl[T: ?Sized] OwnedRwLockWrite<T> => OwnedRwLockWriteGuard<T>,
    |_, outcome| OwnedRwLockWriteGuard { access: writing(granted(outcome)) },
);

/// An [`RwLockWriteGuard`](crate::RwLockWriteGuard) that keeps its lock alive by an `Arc`.
///
/// ```
/// use std::sync::Arc;
///
/// let lock = Arc::new(aqs::RwLock::new(1));
/// let mut guard = Arc::clone(&lock).try_write_owned().unwrap();
/// std::thread::spawn(move || *guard += 1);
/// assert_eq!(*lock.read().block(), 2);
/// ```
#[must_use = "the lock is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedRwLockWriteGuard<T: ?Sized> {
    pub(super) access: Unique<Via<Arc<RwLock<T>>>, T>,
}

guard_traits!(impl[T: ?Sized] OwnedRwLockWriteGuard<T> => mut T);
condvar_guard!(impl[T: ?Sized] OwnedRwLockWriteGuard<T> => T, Via<Arc<RwLock<T>>>, writing);

impl<T: ?Sized> OwnedRwLockWriteGuard<T> {
    /// Narrows the guard to a part of the value.
    pub fn map<F, U: ?Sized>(this: Self, part: F) -> OwnedRwLockMappedWriteGuard<T, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        OwnedRwLockMappedWriteGuard { access: this.access.map(Whole, part) }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<F, U: ?Sized>(
        this: Self,
        part: F,
    ) -> Result<OwnedRwLockMappedWriteGuard<T, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let access = this.access.try_map(Whole, part).map_err(|access| Self { access })?;
        Ok(OwnedRwLockMappedWriteGuard { access })
    }

    /// A mapped guard for the whole value.
    pub fn into_mapped(this: Self) -> OwnedRwLockMappedWriteGuard<T> {
        Self::map(this, |value| value)
    }

    /// Turns the write lock into a read lock. No other writer can get in between. Readers at the
    /// front of the queue are let in.
    pub fn downgrade(self) -> OwnedRwLockReadGuard<T> {
        Self::downgrade_map(self, |value| value)
    }

    /// As [`downgrade`](Self::downgrade), and narrows the guard to a part of the value. `part` runs
    /// before any other reader is let in.
    pub fn downgrade_map<F, U: ?Sized>(this: Self, part: F) -> OwnedRwLockReadGuard<T, U>
    where
        F: FnOnce(&T) -> &U,
    {
        OwnedRwLockReadGuard { access: downgrade(this.access.into_shared().map(Whole, part), READ) }
    }

    /// As [`downgrade_map`](Self::downgrade_map), but gives the write guard back if `part` returns
    /// `None`.
    pub fn try_downgrade_map<F, U: ?Sized>(
        this: Self,
        part: F,
    ) -> Result<OwnedRwLockReadGuard<T, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let mapped = this.access.try_map_shared(Whole, part).map_err(|access| Self { access })?;
        Ok(OwnedRwLockReadGuard { access: downgrade(mapped, READ) })
    }

    /// As [`downgrade`](Self::downgrade), but the read lock can be upgraded to a write lock again.
    pub fn downgrade_to_upgradable(this: Self) -> OwnedRwLockUpgradableReadGuard<T> {
        OwnedRwLockUpgradableReadGuard { access: downgrade(this.access.into_shared(), UPGRADABLE) }
    }

    /// The lock that this guard holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.access.handle().0
    }
}

/// An [`RwLockMappedWriteGuard`](crate::RwLockMappedWriteGuard) that keeps its lock alive by an
/// `Arc`.
///
/// ```
/// use aqs::{OwnedRwLockWriteGuard, RwLock};
/// use std::sync::Arc;
///
/// let guard = Arc::new(RwLock::new((1, 2))).try_write_owned().unwrap();
/// assert_eq!(*OwnedRwLockWriteGuard::map(guard, |pair| &mut pair.1), 2);
/// ```
#[must_use = "the lock is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedRwLockMappedWriteGuard<T: ?Sized, U: ?Sized = T> {
    access: Unique<Via<Arc<RwLock<T>>>, U>,
}

guard_traits!(impl[T: ?Sized, U: ?Sized] OwnedRwLockMappedWriteGuard<T, U> => mut U);

impl<T: ?Sized, U: ?Sized> OwnedRwLockMappedWriteGuard<T, U> {
    /// Narrows the guard further.
    pub fn map<F, V: ?Sized>(this: Self, part: F) -> OwnedRwLockMappedWriteGuard<T, V>
    where
        U: 'static,
        F: FnOnce(&mut U) -> &mut V,
    {
        OwnedRwLockMappedWriteGuard { access: this.access.map(Static, part) }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<F, V: ?Sized>(
        this: Self,
        part: F,
    ) -> Result<OwnedRwLockMappedWriteGuard<T, V>, Self>
    where
        U: 'static,
        F: FnOnce(&mut U) -> Option<&mut V>,
    {
        let access = this.access.try_map(Static, part).map_err(|access| Self { access })?;
        Ok(OwnedRwLockMappedWriteGuard { access })
    }

    /// The lock that this guard holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.access.handle().0
    }
}
