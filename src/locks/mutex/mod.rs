//! The mutex and its policy.

mod borrowed;
#[cfg(feature = "alloc")]
mod owned;

use core::cell::UnsafeCell;
use core::fmt;
use core::ops::Deref;

pub use borrowed::{MappedMutexGuard, MutexGuard, MutexLock};
#[cfg(feature = "alloc")]
pub use owned::{OwnedMappedMutexGuard, OwnedMutexGuard, OwnedMutexLock};

use super::access::Unique;
use super::debug_lock;
use crate::hooks::Kind;
use crate::synchronizer::{Primitive, Via};
use crate::{Fairness, Guard, Policy, Request, Synchronizer, Verdict};

const FREE: u64 = 0;
const HELD: u64 = 1;
const LOCK: Request = Request::Exclusive(1);

pub(crate) struct Exclusion;

impl Policy for Exclusion {
    #[inline]
    fn try_acquire(&self, state: u64, _: Request) -> Verdict {
        Verdict::grant_or_wait((state == FREE).then_some(HELD))
    }

    #[inline]
    fn release(&self, _: u64, _: Request) -> u64 {
        FREE
    }

    #[inline]
    fn idle_state(&self) -> Option<u64> {
        Some(FREE)
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

/// A fair lock whose guard can be held across an `.await`.
///
/// ```
/// use aqs::Mutex;
/// use std::sync::Arc;
///
/// # #[tokio::main] async fn main() {
/// let log = Arc::new(Mutex::new(Vec::new()));
/// let writer = Arc::clone(&log);
/// tokio::spawn(async move { writer.lock().await.push("spawned") }).await.unwrap();
/// assert_eq!(*log.lock().await, ["spawned"]);
/// # }
/// ```
///
/// It has the API of `tokio::sync::Mutex`. Like tokio's mutex, it is not poisoned by a panic.
pub struct Mutex<T: ?Sized> {
    sync: Synchronizer<Exclusion>,
    value: UnsafeCell<T>,
}

// SAFETY: `Exclusion` grants one hold at a time, so the value is in effect sent between holders.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    /// An unlocked mutex that serves its waiters in order.
    #[inline]
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self::with_fairness(value, Fairness::Fifo)
    }

    /// tokio's spelling of [`new`](Self::new).
    #[inline]
    #[track_caller]
    pub const fn const_new(value: T) -> Self {
        Self::new(value)
    }

    /// An unlocked mutex, with a choice of [`Fairness`].
    #[inline]
    #[track_caller]
    pub const fn with_fairness(value: T, fairness: Fairness) -> Self {
        Self::of_kind(Kind::Mutex, value, fairness)
    }

    /// One that diagnostics know as a `kind`.
    #[inline]
    #[track_caller]
    pub(crate) const fn of_kind(kind: Kind, value: T, fairness: Fairness) -> Self {
        let sync = Synchronizer::with_fairness(Exclusion, FREE, fairness).known_as(kind);
        Self { sync, value: UnsafeCell::new(value) }
    }

    /// Has diagnostics know it as one key of the `KeyedMutex` whose identity is `family`.
    #[cfg(feature = "keyed")]
    #[inline]
    pub(crate) fn for_key(mut self, family: &crate::hooks::Identity) -> Self {
        self.sync.serve_key(Kind::KeyedMutex, family);
        self
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Returns the value without locking. The mutable borrow proves that nobody else is using the
    /// lock.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// How many waiters are in the queue. This walks the queue, so use it for monitoring and not on
    /// hot paths.
    pub fn queue_len(&self) -> usize {
        self.sync.queue_len()
    }
}

impl<T: ?Sized> Primitive for Mutex<T> {
    type Policy = Exclusion;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Exclusion> {
        &self.sync
    }
}

#[inline]
fn access<T: ?Sized, D: Deref<Target = Mutex<T>>>(hold: Guard<Via<D>>) -> Unique<Via<D>, T> {
    let value = hold.handle().0.value.get();
    // SAFETY: `Exclusion` grants one hold at a time, and `D`, a reference or an `Arc`, keeps the
    // mutex alive and in place.
    unsafe { Unique::new(hold, value) }
}

impl<T: Default> Default for Mutex<T> {
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Mutex<T> {
    #[inline]
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_lock(f, "Mutex", self.try_lock().ok().as_deref())
    }
}

#[cfg(all(test, feature = "alloc"))]
mod tests {
    use super::*;
    use crate::Checker;

    #[test]
    fn there_is_at_most_one_holder() {
        let checker =
            Checker::new(Exclusion, FREE).request(LOCK).invariant("held by one, or free", |now| {
                matches!((now.state, now.holders.len()), (FREE, 0) | (HELD, 1))
            });
        assert!(checker.run().unwrap().is_complete());
    }
}
