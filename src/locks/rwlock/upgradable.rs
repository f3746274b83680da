//! Reading with the right to write next, through a reference.

use super::holds::{Upgrade, downgrade, reading, try_upgrade};
use super::policy::{READ, UPGRADABLE};
use super::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use crate::Acquire;
use crate::locks::access::{Shared, guard_traits};
use crate::locks::{TryLockError, granted, try_hold};
use crate::synchronizer::Via;
use crate::wait::{wrap_lent_wait, wrap_wait};

impl<T: ?Sized> RwLock<T> {
    /// Waits for a read that can [become a write](RwLockUpgradableReadGuard::upgrade), with no
    /// other writer in between.
    ///
    /// An upgradable reader shares the lock with plain readers. It does not share the lock with
    /// another upgradable reader, because their two upgrades would wait for each other.
    ///
    /// # Cancel safety
    ///
    /// As [`write`](Self::write).
    ///
    /// # Fairness
    ///
    /// The wait goes behind the waiters that are already queued. While it waits, later readers wait
    /// behind it. The [lock's fairness](Self#fairness) lists the exceptions.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn upgradable_read(&self) -> RwLockUpgradableRead<'_, T> {
        RwLockUpgradableRead { wait: Acquire::new(Via(self), UPGRADABLE) }
    }

    /// Takes an upgradable read lock if [`upgradable_read`](Self::upgradable_read) would not wait.
    ///
    /// # Errors
    ///
    /// As [`try_read`](Self::try_read), and if there is an upgradable reader already.
    #[inline]
    #[track_caller]
    pub fn try_upgradable_read(&self) -> Result<RwLockUpgradableReadGuard<'_, T>, TryLockError> {
        let hold = try_hold(Via(self), UPGRADABLE)?;
        Ok(RwLockUpgradableReadGuard { access: reading(hold) })
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RwLock::upgradable_read`], which states its cancel safety, fairness
    /// and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct RwLockUpgradableRead<'a, T: ?Sized> {
        #[pin]
        wait: Acquire<Via<&'a RwLock<T>>>,
    }
}

wrap_wait!(
    impl['a, T: ?Sized] RwLockUpgradableRead<'a, T> => RwLockUpgradableReadGuard<'a, T>,
    |_, outcome| RwLockUpgradableReadGuard { access: reading(granted(outcome)) },
);

/// A read guard of an [`RwLock`] that can be upgraded to a write guard, with no other writer in
/// between. Dropping the guard releases its read lock.
///
/// ```
/// use aqs::{RwLock, RwLockUpgradableReadGuard};
///
/// # #[tokio::main] async fn main() {
/// let names = RwLock::new(vec!["ada"]);
/// let seen = names.upgradable_read().await;
/// if !seen.contains(&"grace") {
///     // Nobody can have added it since the check.
///     RwLockUpgradableReadGuard::upgrade(seen).await.push("grace");
/// }
/// assert_eq!(*names.read().await, ["ada", "grace"]);
/// # }
/// ```
#[must_use = "the lock is released as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct RwLockUpgradableReadGuard<'a, T: ?Sized> {
    // The handle names `T`, so that `Send` needs `T: Send`: an upgrade can move the value.
    pub(super) access: Shared<Via<&'a RwLock<T>>, T>,
}

guard_traits!(impl[T: ?Sized] RwLockUpgradableReadGuard<'_, T> => T);

impl<'a, T: ?Sized> RwLockUpgradableReadGuard<'a, T> {
    /// Waits for the other readers to leave, and then takes the write lock.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait releases the read lock too. A wait that times out or is interrupted keeps
    /// the read lock the whole time, and returns its guard inside the error.
    ///
    /// # Fairness
    ///
    /// The upgrade goes to the front of the queue, and later readers wait for it. Under
    /// [`Barging`](crate::Fairness::Barging), a bounded number of those readers may still go first.
    /// Under [`Leased`](crate::Fairness::Leased), readers may pass an upgrade that is not being
    /// polled.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    ///
    /// Upgrading while you also hold a plain read guard does not panic: it deadlocks.
    #[inline]
    #[track_caller]
    pub fn upgrade(this: Self) -> RwLockUpgrade<'a, T> {
        RwLockUpgrade { wait: Upgrade::new(this.access) }
    }

    /// Takes the write lock if there is no other reader. Otherwise it gives the guard back.
    pub fn try_upgrade(this: Self) -> Result<RwLockWriteGuard<'a, T>, Self> {
        let access = try_upgrade(this.access).map_err(|access| Self { access })?;
        Ok(RwLockWriteGuard { access })
    }

    /// Turns the guard into a plain read guard, so that another task can take an upgradable read.
    pub fn downgrade(this: Self) -> RwLockReadGuard<'a, T> {
        RwLockReadGuard::new(downgrade(this.access, READ))
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`RwLockUpgradableReadGuard::upgrade`], which states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct RwLockUpgrade<'a, T: ?Sized> {
        #[pin]
        wait: Upgrade<&'a RwLock<T>, T>,
    }
}

wrap_lent_wait!(plain impl['a, T: ?Sized] RwLockUpgrade<'a, T> {
    Output = RwLockWriteGuard<'a, T>: |access| RwLockWriteGuard { access },
    Kept = RwLockUpgradableReadGuard<'a, T>: |access| RwLockUpgradableReadGuard { access },
});
