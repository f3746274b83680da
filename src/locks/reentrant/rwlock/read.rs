//! Reading, again and again.

use super::{ManyOwners, ReentrantRwLock};
use crate::locks::access::guard_traits;
use crate::locks::reentrant::enter::Enter;
use crate::locks::reentrant::hold::Reentry;
use crate::locks::rwlock::policy::READ;
use crate::wait::wrap_wait;
use crate::{Owner, TryLockError};

impl<T: ?Sized> ReentrantRwLock<T> {
    /// Waits to share the lock with other readers, unless `owner` holds it already.
    ///
    /// # Cancel safety
    ///
    /// As [`RwLock::read`](crate::RwLock::read).
    ///
    /// # Fairness
    ///
    /// If `owner` has a read or write guard at the first poll, it gets a read guard at once. Other
    /// owners queue as they would for an [`RwLock`](crate::RwLock#fairness).
    ///
    /// # Panics
    ///
    /// If `owner` has `u32::MAX` read guards already, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn read<'o>(&self, owner: &'o mut Owner) -> ReentrantRwLockRead<'_, 'o, T> {
        ReentrantRwLockRead { wait: Enter::new(&self.inner, owner, READ) }
    }

    /// Takes a read lock if [`read`](Self::read) would not wait. Panics if `owner` has `u32::MAX`
    /// read guards already.
    ///
    /// # Errors
    ///
    /// If `owner` has no guard, and another owner holds the write lock or is ahead in the queue.
    #[inline]
    #[track_caller]
    pub fn try_read(
        &self,
        owner: &mut Owner,
    ) -> Result<ReentrantRwLockReadGuard<'_, T>, TryLockError> {
        self.inner.tenant(owner).try_enter(READ).map(|access| ReentrantRwLockReadGuard { access })
    }

    /// How many read guards `owner` has.
    pub fn read_hold_count(&self, owner: &Owner) -> u32 {
        self.inner.tenant(owner).counts().reads
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`ReentrantRwLock::read`], which states its cancel safety, fairness and
    /// panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct ReentrantRwLockRead<'a, 'o, T: ?Sized> {
        #[pin]
        wait: Enter<'a, 'o, ManyOwners, T>,
    }
}

wrap_wait!(
    impl['a, 'o, T: ?Sized] ReentrantRwLockRead<'a, 'o, T> => ReentrantRwLockReadGuard<'a, T>,
    |_, hold| ReentrantRwLockReadGuard { access: hold.expect("any hold covers a read") },
);

/// A read guard of a [`ReentrantRwLock`]. The owner holds the lock until it has dropped all of its
/// guards.
///
/// ```
/// let (lock, mut me) = (aqs::ReentrantRwLock::new(7), aqs::Owner::new());
/// let (outer, inner) = (lock.try_read(&mut me).unwrap(), lock.try_read(&mut me).unwrap());
/// assert_eq!((*outer + *inner, lock.read_hold_count(&me)), (14, 2));
/// ```
#[must_use = "the hold is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct ReentrantRwLockReadGuard<'a, T: ?Sized> {
    access: Reentry<'a, ManyOwners, T>,
}

guard_traits!(impl[T: ?Sized] ReentrantRwLockReadGuard<'_, T> => T);
