//! Locking a mutex through an `Arc`.

use alloc::sync::Arc;

use super::{LOCK, Mutex, access};
use crate::Acquire;
use crate::locks::access::{Static, Unique, Whole, guard_traits};
use crate::locks::condvar::guard::condvar_guard;
use crate::locks::{TryLockError, granted, try_hold};
use crate::synchronizer::Via;
use crate::wait::wrap_wait;

impl<T: ?Sized> Mutex<T> {
    /// As [`lock`](Self::lock), with a wait and a guard that own the `Arc`. Its cancel safety,
    /// fairness and panics are the same.
    #[inline]
    #[track_caller]
    pub fn lock_owned(self: Arc<Self>) -> OwnedMutexLock<T> {
        OwnedMutexLock { wait: Acquire::new(Via(self), LOCK) }
    }

    /// As [`try_lock`](Self::try_lock), with a guard that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_lock_owned(self: Arc<Self>) -> Result<OwnedMutexGuard<T>, TryLockError> {
        try_hold(Via(self), LOCK).map(|hold| OwnedMutexGuard { access: access(hold) })
    }

    /// tokio's spelling of `lock_owned().block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, if called inside a runtime's task or `block_on`. tokio's method
    /// panics there too.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        crate::runtime::assert_may_block();
        self.lock_owned().block()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Mutex::lock_owned`]. [`Mutex::lock`] states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedMutexLock<T: ?Sized> {
        #[pin]
        wait: Acquire<Via<Arc<Mutex<T>>>>,
    }
}

wrap_wait!(
    impl[T: ?Sized] OwnedMutexLock<T> => OwnedMutexGuard<T>,
    |_, outcome| OwnedMutexGuard { access: access(granted(outcome)) },
);

/// A [`MutexGuard`](crate::MutexGuard) that owns an `Arc` of its [`Mutex`]. Dropping the guard
/// unlocks the mutex.
///
/// ```
/// use std::sync::Arc;
///
/// let mutex = Arc::new(aqs::Mutex::new(1));
/// let mut guard = Arc::clone(&mutex).try_lock_owned().unwrap();
/// std::thread::spawn(move || *guard += 1);
/// assert_eq!(*mutex.lock().block(), 2);
/// ```
#[must_use = "the mutex is unlocked as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedMutexGuard<T: ?Sized> {
    access: Unique<Via<Arc<Mutex<T>>>, T>,
}

guard_traits!(impl[T: ?Sized] OwnedMutexGuard<T> => mut T);
condvar_guard!(impl[T: ?Sized] OwnedMutexGuard<T> => T, Via<Arc<Mutex<T>>>, access);

impl<T: ?Sized> OwnedMutexGuard<T> {
    /// Narrows the guard to a part of the value.
    pub fn map<U, F>(this: Self, part: F) -> OwnedMappedMutexGuard<T, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        OwnedMappedMutexGuard { access: this.access.map(Whole, part) }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<U, F>(this: Self, part: F) -> Result<OwnedMappedMutexGuard<T, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let access = this.access.try_map(Whole, part).map_err(|access| Self { access })?;
        Ok(OwnedMappedMutexGuard { access })
    }

    /// The mutex that this guard locks.
    pub fn mutex(this: &Self) -> &Arc<Mutex<T>> {
        &this.access.handle().0
    }
}

/// A [`MappedMutexGuard`](crate::MappedMutexGuard) that owns an `Arc` of its [`Mutex`]. Dropping
/// the guard unlocks the mutex.
///
/// ```
/// use aqs::{Mutex, OwnedMutexGuard};
/// use std::sync::Arc;
///
/// let guard = Arc::new(Mutex::new((1, 2))).try_lock_owned().unwrap();
/// assert_eq!(*OwnedMutexGuard::map(guard, |pair| &mut pair.1), 2);
/// ```
#[must_use = "the mutex is unlocked as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedMappedMutexGuard<T: ?Sized, U: ?Sized = T> {
    access: Unique<Via<Arc<Mutex<T>>>, U>,
}

guard_traits!(impl[T: ?Sized, U: ?Sized] OwnedMappedMutexGuard<T, U> => mut U);

impl<T: ?Sized, U: ?Sized> OwnedMappedMutexGuard<T, U> {
    /// Narrows the guard further.
    pub fn map<V, F>(this: Self, part: F) -> OwnedMappedMutexGuard<T, V>
    where
        V: ?Sized,
        U: 'static,
        F: FnOnce(&mut U) -> &mut V,
    {
        OwnedMappedMutexGuard { access: this.access.map(Static, part) }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<V, F>(this: Self, part: F) -> Result<OwnedMappedMutexGuard<T, V>, Self>
    where
        V: ?Sized,
        U: 'static,
        F: FnOnce(&mut U) -> Option<&mut V>,
    {
        let access = this.access.try_map(Static, part).map_err(|access| Self { access })?;
        Ok(OwnedMappedMutexGuard { access })
    }
}
