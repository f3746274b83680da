//! What borrowed and owned permits share. `D` is a reference or an `Arc`.

use core::ops::Deref;
use core::ptr;

use super::{AcquireError, Semaphore, TryAcquireError};
use crate::hooks::Site;
use crate::meter::{self, Counted, Metered, Tally};
use crate::synchronizer::Via;
use crate::{Acquire, Guard, Rejection, Request};

pub(super) struct Permit<D: Deref<Target = Semaphore>>(Counted<Guard<Via<D>>>);

/// The check can fail only where `usize` is narrower than 64 bits.
#[inline]
#[track_caller]
fn request(permits: u32) -> Request {
    let permits = u64::from(permits);
    assert!(permits <= Semaphore::MAX_PERMITS as u64, "more permits than Semaphore::MAX_PERMITS");
    Request::Shared(permits)
}

impl<D: Deref<Target = Semaphore> + Clone> Permit<D> {
    #[inline]
    #[track_caller]
    pub(super) fn acquire(site: Site, semaphore: D, permits: u32) -> Metered<Acquire<Via<D>>> {
        let tally = Tally::begin(&*semaphore, permits);
        Metered::new(tally, Acquire::at(site, Via(semaphore), request(permits)))
    }

    #[inline]
    pub(super) fn acquired(
        outcome: Result<Counted<Guard<Via<D>>>, Rejection>,
    ) -> Result<Self, AcquireError> {
        outcome.map(Self).map_err(|_| AcquireError(()))
    }

    #[inline]
    #[track_caller]
    pub(super) fn try_acquire(semaphore: D, permits: u32) -> Result<Self, TryAcquireError> {
        let mut tally = Tally::begin(&*semaphore, permits);
        let answer = Guard::try_new(Via(semaphore), request(permits));
        tally.settle(answer).map(Self).map_err(TryAcquireError::of)
    }

    pub(super) fn semaphore(&self) -> &D {
        &self.0.handle().0
    }

    pub(super) fn count(&self) -> usize {
        self.0.request().arg() as usize
    }

    pub(super) fn forget(self) {
        let permits = self.0.request().arg();
        let Via(semaphore) = self.0.into_inner().forget();
        semaphore.sync.identity().resized(-(permits as i64));
        meter::grown(&*semaphore, || -(permits as i64));
    }

    /// If this panics, `other` is dropped and so goes back to its own semaphore.
    #[track_caller]
    pub(super) fn merge(&mut self, other: Self) {
        let same = ptr::eq::<Semaphore>(&**self.semaphore(), &**other.semaphore());
        assert!(same, "merging permits from different semaphores");
        let count = self.count() + other.count();
        assert!(
            count <= Semaphore::MAX_PERMITS,
            "merging more permits than Semaphore::MAX_PERMITS"
        );
        let Via(semaphore) = other.0.into_inner().forget();
        self.0.in_use.recount(&*semaphore, count);
        self.0.set_request(Request::Shared(count as u64));
    }

    pub(super) fn split(&mut self, permits: usize) -> Option<Self> {
        let rest = self.count().checked_sub(permits)?;
        let grant = self.0.split(Request::Shared(rest as u64), Request::Shared(permits as u64));
        Some(Self(Counted { in_use: self.0.in_use.split(permits), grant }))
    }
}

/// The methods and `Debug` of a public permit whose field `0` is a [`Permit`].
macro_rules! permit_methods {
    ($name:ident $(<$lifetime:lifetime>)?) => {
        impl $name $(<$lifetime>)? {
            /// Drops this without giving its permits back, so the semaphore has that many fewer
            /// from now on.
            pub fn forget(self) {
                self.0.forget();
            }

            /// Takes over `other`'s permits.
            ///
            /// # Panics
            ///
            /// If `other` is from another semaphore, or the sum is above
            /// [`Semaphore::MAX_PERMITS`]. `other` then goes back to its semaphore.
            #[track_caller]
            pub fn merge(&mut self, other: Self) {
                self.0.merge(other.0);
            }

            /// Moves `permits` out of this value and into a new one. Returns `None` if this value
            /// holds fewer than that.
            pub fn split(&mut self, permits: usize) -> Option<Self> {
                self.0.split(permits).map(Self)
            }

            /// How many permits this holds.
            pub fn num_permits(&self) -> usize {
                self.0.count()
            }
        }

        impl core::fmt::Debug for $name $(<$lifetime>)? {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("sem", self.0.semaphore())
                    .field("permits", &self.0.count())
                    .finish()
            }
        }
    };
}

pub(super) use permit_methods;
