//! Locking a mutex through a reference.

use super::{Exclusion, LOCK, Mutex, access};
use crate::locks::access::{Borrowed, Unique, Whole, guard_traits};
use crate::locks::condvar::guard::condvar_guard;
use crate::locks::{TryLockError, granted, try_hold};
use crate::synchronizer::Via;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. If the wait had been handed the lock,
    /// the next waiter gets the lock.
    ///
    /// # Fairness
    ///
    /// Waiters get the lock in the order of their first poll. Under
    /// [`Barging`](crate::Fairness::Barging), a bounded number of newcomers may go first. Under
    /// [`Leased`](crate::Fairness::Leased), others may pass a wait that is not being polled.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    ///
    /// Locking the mutex again while you hold its guard does not panic: it deadlocks.
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> MutexLock<'_, T> {
        MutexLock { wait: Acquire::new(Via(self), LOCK) }
    }

    /// Takes the lock if [`lock`](Self::lock) would not wait.
    ///
    /// # Errors
    ///
    /// If the lock is held, or is promised to a waiter.
    #[inline]
    #[track_caller]
    pub fn try_lock(&self) -> Result<MutexGuard<'_, T>, TryLockError> {
        try_hold(Via(self), LOCK).map(|hold| MutexGuard { access: access(hold) })
    }

    /// tokio's spelling of `lock().block()`.
    ///
    /// # Panics
    ///
    /// With the feature `tokio`, if called inside a runtime's task or `block_on`. tokio's method
    /// panics there too.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_lock(&self) -> MutexGuard<'_, T> {
        crate::runtime::assert_may_block();
        self.lock().block()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Mutex::lock`], which states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct MutexLock<'a, T: ?Sized> {
        #[pin]
        wait: Acquire<Via<&'a Mutex<T>>>,
    }
}

wrap_wait!(
    impl['a, T: ?Sized] MutexLock<'a, T> => MutexGuard<'a, T>,
    |_, outcome| MutexGuard { access: access(granted(outcome)) },
);

/// Gives access to the value of a locked [`Mutex`]. Dropping the guard unlocks the mutex.
///
/// ```
/// let mutex = aqs::Mutex::new(1);
/// *mutex.try_lock().unwrap() += 1;
/// assert_eq!(mutex.into_inner(), 2);
/// ```
#[must_use = "the mutex is unlocked as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct MutexGuard<'a, T: ?Sized> {
    access: Unique<Via<&'a Mutex<T>>, T>,
}

guard_traits!(impl[T: ?Sized] MutexGuard<'_, T> => mut T);
condvar_guard!(impl['a, T: ?Sized] MutexGuard<'a, T> => T, Via<&'a Mutex<T>>, access);

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    /// Narrows the guard to a part of the value.
    pub fn map<U, F>(this: Self, part: F) -> MappedMutexGuard<'a, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        MappedMutexGuard { access: this.access.map(Whole, part).erase() }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<U, F>(this: Self, part: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let mapped = this.access.try_map(Whole, part).map_err(|access| Self { access })?;
        Ok(MappedMutexGuard { access: mapped.erase() })
    }

    /// The mutex that this guard locks.
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        this.access.handle().0
    }
}

/// Gives access to a part of the value of a locked [`Mutex`]. Dropping the guard unlocks the mutex.
///
/// ```
/// use aqs::{Mutex, MutexGuard};
///
/// let pair = Mutex::new((1, 2));
/// *MutexGuard::map(pair.try_lock().unwrap(), |pair| &mut pair.1) = 3;
/// assert_eq!(pair.into_inner(), (1, 3));
/// ```
#[must_use = "the mutex is unlocked as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct MappedMutexGuard<'a, T: ?Sized + 'a> {
    access: Unique<&'a Synchronizer<Exclusion>, T>,
}

guard_traits!(impl[T: ?Sized] MappedMutexGuard<'_, T> => mut T);

impl<'a, T: ?Sized> MappedMutexGuard<'a, T> {
    /// Narrows the guard further.
    pub fn map<U, F>(this: Self, part: F) -> MappedMutexGuard<'a, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        MappedMutexGuard { access: this.access.map(Borrowed, part) }
    }

    /// As [`map`](Self::map), but gives the guard back if `part` returns `None`.
    pub fn try_map<U, F>(this: Self, part: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let access = this.access.try_map(Borrowed, part).map_err(|access| Self { access })?;
        Ok(MappedMutexGuard { access })
    }
}
