//! What both reentrant locks are made of, and what stands behind each of their guards.

use core::fmt;
use core::mem::ManuallyDrop;
use core::task::Waker;

use super::ledger::{Counts, Ledger};
use super::owner::{Owner, OwnerId};
use crate::hooks::{Kind, Site};
use crate::locks::rwlock::policy::Sharing;
use crate::locks::{TryLockError, debug_lock, try_hold};
use crate::shim::Backoff;
use crate::{Fairness, Guard, Handle, Mutex, Request, Synchronizer};

pub(super) struct Reentrant<L, T: ?Sized> {
    pub(super) sync: Synchronizer<Sharing>,
    /// An owner is entered after its grant, and struck out before its release. Guards can be
    /// dropped on any thread, so checking for an owner and counting its re-entry must be one step.
    ledger: Mutex<L>,
    pub(super) value: T,
}

// SAFETY: stricter than the automatic impl, which would ask only for `T: Sync`. A marker field
// would do as much, but the lock could then not be unsized. Guards give only `&T`, so soundness
// does not rest on the ledger.
unsafe impl<L: Send, T: ?Sized + Send + Sync> Sync for Reentrant<L, T> {}

impl<L, T> Reentrant<L, T> {
    #[inline]
    #[track_caller]
    pub(super) const fn new(kind: Kind, ledger: L, value: T, fairness: Fairness) -> Self {
        let sync = Sharing::new(Sharing::MAX_READERS).synchronizer(kind, fairness);
        Self { sync, ledger: Mutex::of_kind(Kind::Inner, ledger, Fairness::Fifo), value }
    }
}

impl<L: Ledger, T: ?Sized> Reentrant<L, T> {
    pub(super) fn tenant(&self, owner: &Owner) -> Tenant<'_, L, T> {
        Tenant { lock: self, owner: owner.id }
    }

    pub(super) fn queue_len(&self) -> usize {
        self.sync.queue_len()
    }

    /// Shows the value if a new owner can have a hold of this `kind` now.
    pub(super) fn debug(&self, f: &mut fmt::Formatter<'_>, name: &str, kind: Request) -> fmt::Result
    where
        T: fmt::Debug,
    {
        let hold = self.tenant(&Owner::new()).try_enter(kind).ok();
        debug_lock(f, name, hold.as_ref().map(Reentry::get))
    }
}

/// A lock, as one owner uses it.
pub(crate) struct Tenant<'a, L, T: ?Sized> {
    lock: &'a Reentrant<L, T>,
    owner: OwnerId,
}

impl<L, T: ?Sized> Clone for Tenant<'_, L, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<L, T: ?Sized> Copy for Tenant<'_, L, T> {}

impl<L, T: ?Sized> Handle for Tenant<'_, L, T> {
    type Policy = Sharing;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Sharing> {
        &self.lock.sync
    }
}

/// Why the guards that an owner has do not cover one more.
pub(super) enum Uncovered {
    HoldsNothing,
    OnlyReads,
}

impl<'a, L: Ledger, T: ?Sized> Tenant<'a, L, T> {
    /// Runs `edit` on the owner's counts. It spins for the ledger, since a guard's drop cannot
    /// await, and nobody keeps the ledger for more than a look-up.
    #[inline]
    pub(super) fn with_counts<R>(self, edit: impl FnOnce(&mut Counts) -> R) -> R {
        let mut backoff = Backoff::default();
        let mut ledger = loop {
            match self.lock.ledger.try_lock() {
                Ok(ledger) => break ledger,
                Err(_) => backoff.pause(),
            }
        };
        ledger.edit(self.owner, edit)
    }

    pub(super) fn counts(self) -> Counts {
        self.with_counts(|counts| *counts)
    }

    #[inline]
    pub(super) fn reenter(
        self,
        kind: Request,
        site: Site,
        waker: Option<&Waker>,
    ) -> Result<Reentry<'a, L, T>, Uncovered> {
        self.with_counts(|counts| match counts.held() {
            0 => Err(Uncovered::HoldsNothing),
            held if held < kind.arg() => Err(Uncovered::OnlyReads),
            _ => {
                counts.add(kind);
                Ok(())
            }
        })?;
        Ok(Reentry(ManuallyDrop::new(Guard::adopt_at(self, kind, site, waker))))
    }

    #[inline]
    #[track_caller]
    pub(super) fn try_enter(self, kind: Request) -> Result<Reentry<'a, L, T>, TryLockError> {
        match self.reenter(kind, Site::caller(), None) {
            Ok(hold) => Ok(hold),
            Err(_) => try_hold(self, kind).map(Reentry::first),
        }
    }
}

/// One of the guards counted in the ledger. Its [`Guard`] only names the owner and the kind: the
/// ledger decides what a drop releases.
pub(super) struct Reentry<'a, L: Ledger, T: ?Sized>(ManuallyDrop<Guard<Tenant<'a, L, T>>>);

impl<'a, L: Ledger, T: ?Sized> Reentry<'a, L, T> {
    /// Enters the grant of an owner that held nothing.
    #[inline]
    pub(super) fn first(grant: Guard<Tenant<'a, L, T>>) -> Self {
        grant.handle().with_counts(|counts| counts.add(grant.request()));
        Self(ManuallyDrop::new(grant))
    }

    /// The inverse of [`first`](Self::first), if this is a write and its owner's only guard.
    pub(super) fn into_sole(mut self) -> Result<Guard<Tenant<'a, L, T>>, Self> {
        let tenant = *self.0.handle();
        let kind = self.0.request();
        let is_sole = tenant.with_counts(|counts| {
            let is_sole = *counts == Counts::SOLE_WRITE;
            if is_sole {
                *counts = Counts::NONE;
            }
            is_sole
        });
        if !is_sole {
            return Err(self);
        }
        let guard = core::mem::replace(&mut *self.0, Guard::adopt(tenant, kind));
        core::mem::forget(self);
        Ok(guard)
    }

    pub(super) fn guard(&self) -> &Guard<Tenant<'a, L, T>> {
        &self.0
    }

    #[inline]
    pub(super) fn get(&self) -> &T {
        &self.0.handle().lock.value
    }
}

impl<L: Ledger, T: ?Sized> Drop for Reentry<'_, L, T> {
    /// The last guard releases everything, and the last write of an owner that reads is a downgrade.
    #[inline]
    fn drop(&mut self) {
        self.0.take_record().end();
        let tenant = self.0.handle();
        let surplus = tenant.with_counts(|counts| {
            let held = counts.held();
            counts.remove(self.0.request());
            held - counts.held()
        });
        if surplus != 0 {
            tenant.lock.sync.release(surplus);
        }
    }
}

/// [`CondvarGuard`](crate::CondvarGuard) for a write guard whose field `access` is a [`Reentry`].
macro_rules! reentrant_condvar_guard {
    ($guard:ident, $ledger:ty) => {
        impl<T: ?Sized> $crate::CondvarGuard for $guard<'_, T> {
            type Value = Self;
            type Checked<O> = Result<O, $crate::NestedHoldError<Self>>;
            type Limited<W> = $crate::Flat<W>;
        }

        impl<'a, T: ?Sized> $crate::locks::condvar::guard::Relock for $guard<'a, T> {
            type Handle = $crate::locks::reentrant::hold::Tenant<'a, $ledger, T>;

            fn hold(&self) -> &$crate::Guard<Self::Handle> {
                self.access.guard()
            }

            fn into_hold(
                self,
            ) -> Result<$crate::Guard<Self::Handle>, $crate::NestedHoldError<Self>> {
                self.access.into_sole().map_err(|access| $crate::NestedHoldError(Self { access }))
            }

            fn from_hold(hold: $crate::Guard<Self::Handle>) -> Self {
                Self { access: Reentry::first(hold) }
            }

            fn value(&mut self) -> &mut <Self as $crate::CondvarGuard>::Value {
                self
            }

            fn checked<O>(
                result: Result<O, $crate::NestedHoldError<Self>>,
            ) -> <Self as $crate::CondvarGuard>::Checked<O> {
                result
            }

            fn limited<W>(wait: W) -> <Self as $crate::CondvarGuard>::Limited<W> {
                $crate::Flat::new(wait)
            }
        }
    };
}

pub(super) use reentrant_condvar_guard;

#[cfg(all(test, feature = "std", not(aqs_loom)))]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::string::String;

    use super::*;
    use crate::locks::rwlock::policy::WRITE;

    #[test]
    fn a_hold_past_the_limit_panics_and_changes_nothing() {
        let lock = Reentrant::new(Kind::ReentrantLock, None, (), Fairness::Fifo);
        let owner = Owner::new();
        let tenant = lock.tenant(&owner);
        let hold = tenant.try_enter(WRITE).unwrap();
        tenant.with_counts(|counts| counts.writes = u32::MAX);

        let panic = catch_unwind(AssertUnwindSafe(|| drop(tenant.try_enter(WRITE)))).unwrap_err();
        assert!(panic.downcast_ref::<String>().unwrap().contains("at most u32::MAX times"));
        assert_eq!(tenant.counts().writes, u32::MAX);

        tenant.with_counts(|counts| counts.writes = 1);
        drop(hold);
        assert_eq!(lock.sync.state(), 0);
    }
}
