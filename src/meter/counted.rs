//! A permit that counts as running.

use core::ops::{Deref, DerefMut};

use super::{InUse, Outcome, Tally};

/// What a limit gave to a request, and its part of `aqs_running`.
pub(crate) struct Counted<T> {
    /// Dropped first, so that the gauge is lowered before the next waiter can raise it.
    pub(crate) in_use: InUse,
    pub(crate) grant: T,
}

impl<T> Counted<T> {
    /// Ends the count, and keeps the grant.
    #[inline(always)]
    pub(crate) fn into_inner(self) -> T {
        self.grant
    }

    #[cfg(feature = "keyed")]
    #[inline(always)]
    pub(crate) fn map<U>(self, change: impl FnOnce(T) -> U) -> Counted<U> {
        Counted { in_use: self.in_use, grant: change(self.grant) }
    }
}

impl<T> Deref for Counted<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.grant
    }
}

impl<T> DerefMut for Counted<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.grant
    }
}

impl Tally {
    /// Ends the request with the limit's `answer`.
    #[inline(always)]
    pub(crate) fn settle<T, E>(&mut self, answer: Result<T, E>) -> Result<Counted<T>, E> {
        match answer {
            Ok(grant) => Ok(Counted { in_use: self.admit(), grant }),
            Err(error) => {
                self.end(Outcome::Refused);
                Err(error)
            }
        }
    }
}
