//! Reading through an `Arc`.

use alloc::sync::Arc;

use super::RwLock;
use super::holds::reading;
use super::policy::READ;
use crate::Acquire;
use crate::locks::access::{Shared, Static, guard_traits};
use crate::locks::{TryLockError, granted, try_hold};
use crate::synchronizer::Via;
use crate::wait::wrap_wait;

impl<T: ?Sized> RwLock<T> {
    /// As [`read`](Self::read), with a wait and a guard that own the `Arc`. Its cancel safety,
    /// fairness and panics are the same.
    #[inline]
    #[track_caller]
    pub fn read_owned(self: Arc<Self>) -> OwnedRwLockRead<T> {
        OwnedRwLockRead { wait: Acquire::new(Via(self), READ) }
    }

    /// As [`try_read`](Self::try_read), with a guard that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_read_owned(self: Arc<Self>) -> Result<OwnedRwLockReadGuard<T>, TryLockError> {
        try_hold(Via(self), READ).map(|hold| OwnedRwLockReadGuard { access: reading(hold) })
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RwLock::read_owned`]. [`RwLock::read`] states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedRwLockRead<T: ?Sized> {
        #[pin]
        wait: Acquire<Via<Arc<RwLock<T>>>>,
    }
}

wrap_wait!(
    impl[T: ?Sized] OwnedRwLockRead<T> => OwnedRwLockReadGuard<T>,
    |_, outcome| OwnedRwLockReadGuard { access: reading(granted(outcome)) },
);

/// An [`RwLockReadGuard`](crate::RwLockReadGuard) that keeps its lock alive by an `Arc`.
///
/// ```
/// use aqs::{OwnedRwLockReadGuard, RwLock};
/// use std::sync::Arc;
///
/// let guard = Arc::new(RwLock::new((1, 2))).try_read_owned().unwrap();
/// assert_eq!(*OwnedRwLockReadGuard::map(guard, |pair| &pair.1), 2);
/// ```
#[must_use = "the lock is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedRwLockReadGuard<T: ?Sized, U: ?Sized = T> {
    pub(super) access: Shared<Via<Arc<RwLock<T>>>, U>,
}

guard_traits!(impl[T: ?Sized, U: ?Sized] OwnedRwLockReadGuard<T, U> => U);

impl<T: ?Sized, U: ?Sized> OwnedRwLockReadGuard<T, U> {
    /// Narrows the guard to a part of the value.
    pub fn map<F, V: ?Sized>(this: Self, part: F) -> OwnedRwLockReadGuard<T, V>
    where
        U: 'static,
        F: FnOnce(&U) -> &V,
    {
        OwnedRwLockReadGuard { access: this.access.map(Static, part) }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<F, V: ?Sized>(this: Self, part: F) -> Result<OwnedRwLockReadGuard<T, V>, Self>
    where
        U: 'static,
        F: FnOnce(&U) -> Option<&V>,
    {
        let access = this.access.try_map(Static, part).map_err(|access| Self { access })?;
        Ok(OwnedRwLockReadGuard { access })
    }

    /// The lock that this guard holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.access.handle().0
    }
}
