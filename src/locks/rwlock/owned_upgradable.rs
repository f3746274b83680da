//! Reading with the right to write next, through an `Arc`.

use alloc::sync::Arc;

use super::holds::{Upgrade, downgrade, reading, try_upgrade};
use super::policy::{READ, UPGRADABLE};
use super::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};
use crate::Acquire;
use crate::locks::access::{Shared, guard_traits};
use crate::locks::{TryLockError, granted, try_hold};
use crate::synchronizer::Via;
use crate::wait::{wrap_lent_wait, wrap_wait};

impl<T: ?Sized> RwLock<T> {
    /// As [`upgradable_read`](Self::upgradable_read), with a wait and a guard that own the `Arc`.
    /// Its cancel safety, fairness and panics are the same.
    #[inline]
    #[track_caller]
    pub fn upgradable_read_owned(self: Arc<Self>) -> OwnedRwLockUpgradableRead<T> {
        OwnedRwLockUpgradableRead { wait: Acquire::new(Via(self), UPGRADABLE) }
    }

    /// As [`try_upgradable_read`](Self::try_upgradable_read), with a guard that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_upgradable_read_owned(
        self: Arc<Self>,
    ) -> Result<OwnedRwLockUpgradableReadGuard<T>, TryLockError> {
        let hold = try_hold(Via(self), UPGRADABLE)?;
        Ok(OwnedRwLockUpgradableReadGuard { access: reading(hold) })
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RwLock::upgradable_read_owned`]. [`RwLock::upgradable_read`] states
    /// its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedRwLockUpgradableRead<T: ?Sized> {
        #[pin]
        wait: Acquire<Via<Arc<RwLock<T>>>>,
    }
}

wrap_wait!(
    impl[T: ?Sized] OwnedRwLockUpgradableRead<T> => OwnedRwLockUpgradableReadGuard<T>,
    |_, outcome| OwnedRwLockUpgradableReadGuard { access: reading(granted(outcome)) },
);

/// An [`RwLockUpgradableReadGuard`](crate::RwLockUpgradableReadGuard) that keeps its lock alive by
/// an `Arc`.
///
/// ```
/// use aqs::{OwnedRwLockUpgradableReadGuard, RwLock};
/// use std::sync::Arc;
///
/// let lock = Arc::new(RwLock::new(1));
/// let guard = Arc::clone(&lock).try_upgradable_read_owned().unwrap();
/// *OwnedRwLockUpgradableReadGuard::try_upgrade(guard).unwrap() += 1;
/// assert_eq!(*lock.read().block(), 2);
/// ```
#[must_use = "the lock is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedRwLockUpgradableReadGuard<T: ?Sized> {
    pub(super) access: Shared<Via<Arc<RwLock<T>>>, T>,
}

guard_traits!(impl[T: ?Sized] OwnedRwLockUpgradableReadGuard<T> => T);

impl<T: ?Sized> OwnedRwLockUpgradableReadGuard<T> {
    /// Waits for the other readers to leave, and then takes the write lock. Its cancel safety,
    /// fairness and panics are those of [the borrowed
    /// form](crate::RwLockUpgradableReadGuard::upgrade).
    #[inline]
    #[track_caller]
    pub fn upgrade(this: Self) -> OwnedRwLockUpgrade<T> {
        OwnedRwLockUpgrade { wait: Upgrade::new(this.access) }
    }

    /// Takes the write lock if there is no other reader. Otherwise it gives the guard back.
    pub fn try_upgrade(this: Self) -> Result<OwnedRwLockWriteGuard<T>, Self> {
        let access = try_upgrade(this.access).map_err(|access| Self { access })?;
        Ok(OwnedRwLockWriteGuard { access })
    }

    /// Turns the guard into a plain read guard, so that another task can take an upgradable read.
    pub fn downgrade(this: Self) -> OwnedRwLockReadGuard<T> {
        OwnedRwLockReadGuard { access: downgrade(this.access, READ) }
    }

    /// The lock that this guard holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.access.handle().0
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`OwnedRwLockUpgradableReadGuard::upgrade`].
    /// [The borrowed form](crate::RwLockUpgradableReadGuard::upgrade) states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedRwLockUpgrade<T: ?Sized> {
        #[pin]
        wait: Upgrade<Arc<RwLock<T>>, T>,
    }
}

wrap_lent_wait!(plain impl[T: ?Sized] OwnedRwLockUpgrade<T> {
    Output = OwnedRwLockWriteGuard<T>: |access| OwnedRwLockWriteGuard { access },
    Kept = OwnedRwLockUpgradableReadGuard<T>: |access| OwnedRwLockUpgradableReadGuard { access },
});
