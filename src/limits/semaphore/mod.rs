//! The semaphore, and the ways to resize it.

mod borrowed;
mod error;
#[cfg(feature = "keyed")]
mod keyed;
#[cfg(feature = "alloc")]
mod owned;
mod permit;
mod policy;
#[cfg(feature = "alloc")]
mod stream;

use core::fmt;

pub use borrowed::{SemaphoreAcquire, SemaphorePermit};
pub use error::{AcquireError, TryAcquireError};
#[cfg(feature = "keyed")]
pub use keyed::*;
#[cfg(feature = "alloc")]
pub use owned::{OwnedSemaphoreAcquire, OwnedSemaphorePermit};
#[cfg(feature = "alloc")]
pub use stream::PermitStream;

use crate::hooks::Kind;
use crate::meter::{self, Measured, Meter, Size};
use crate::synchronizer::Primitive;
use crate::{Fairness, Synchronizer};
use policy::{CLOSED, MAX_BALANCE, Permits, balance, with_balance};

/// Limits how many tasks do something at once. A task takes a *permit* first, and waits its turn if
/// no permit is free.
///
/// ```
/// use aqs::Semaphore;
/// use std::time::Duration;
///
/// static CONNECTIONS: Semaphore = Semaphore::new(2);
///
/// # #[tokio::main] async fn main() {
/// let both = CONNECTIONS.acquire_many(2).await.unwrap();
/// assert!(CONNECTIONS.acquire().timeout(Duration::from_millis(5)).await.is_err());
/// drop(both);
/// assert_eq!(CONNECTIONS.available_permits(), 2);
/// # }
/// ```
///
/// It has the API of `tokio::sync::Semaphore`, and can also [shrink](Self::reduce_permits) while
/// permits are held.
///
/// A request for several permits takes them all at once. While it waits, it holds none of them, so
/// [`available_permits`](Self::available_permits) still counts the permits that are free.
pub struct Semaphore {
    sync: Synchronizer<Permits>,
    meter: Meter,
}

impl Semaphore {
    /// The most permits that can be free, and the largest [debt](Self::reduce_permits):
    /// 2<sup>48</sup> on 64-bit targets.
    pub const MAX_PERMITS: usize =
        if usize::BITS < 64 { usize::MAX >> 3 } else { MAX_BALANCE as usize };

    /// A semaphore with `permits` free, which serves its waiters in order.
    ///
    /// # Panics
    ///
    /// If `permits` is above [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub const fn new(permits: usize) -> Self {
        Self::with_fairness(permits, Fairness::Fifo)
    }

    /// tokio's spelling of [`new`](Self::new).
    #[track_caller]
    pub const fn const_new(permits: usize) -> Self {
        Self::new(permits)
    }

    /// As [`new`](Self::new), with a choice of [`Fairness`].
    #[track_caller]
    pub const fn with_fairness(permits: usize, fairness: Fairness) -> Self {
        assert!(permits <= Self::MAX_PERMITS, "more permits than Semaphore::MAX_PERMITS");
        Self { sync: synchronizer(permits, fairness), meter: Meter::unnamed() }
    }

    /// Names the semaphore, so that it reports [metrics](crate::manual::metrics) under that name.
    /// Without the feature `metrics`, this does nothing.
    #[must_use]
    pub const fn named(mut self, name: &'static str) -> Self {
        self.meter.set_name(name);
        self
    }

    /// How many permits are free. This is zero while the semaphore is [in
    /// debt](Self::reduce_permits).
    pub fn available_permits(&self) -> usize {
        free(balance(self.sync.state()))
    }

    /// Adds `permits`. If the semaphore is [in debt](Self::reduce_permits), they pay off the debt
    /// first.
    ///
    /// # Panics
    ///
    /// If more than [`MAX_PERMITS`](Self::MAX_PERMITS) would be free. None are added then.
    #[track_caller]
    pub fn add_permits(&self, permits: usize) {
        self.sync.identity().forget_capacity();
        let added = self.rebalance(|balance| {
            let balance = balance.checked_add_unsigned(permits as u64)?;
            (balance <= Self::MAX_PERMITS as i64).then_some(balance)
        });
        assert!(added.is_ok(), "adding {permits} permits would exceed Semaphore::MAX_PERMITS");
        self.sync.identity().resized(permits as i64);
    }

    /// Removes `permits` without waiting. If fewer are free, the semaphore owes the rest, and is
    /// *in debt*. Permits that come back pay off the debt before any waiter is served.
    ///
    /// ```
    /// let semaphore = aqs::Semaphore::new(3);
    /// let all = semaphore.try_acquire_many(3).unwrap();
    /// semaphore.reduce_permits(2);
    /// drop(all);
    /// assert_eq!(semaphore.available_permits(), 1);
    /// ```
    ///
    /// # Panics
    ///
    /// If more than [`MAX_PERMITS`](Self::MAX_PERMITS) would be owed. None are removed then.
    #[track_caller]
    pub fn reduce_permits(&self, permits: usize) {
        let reduced = self.rebalance(|balance| {
            let balance = balance.checked_sub_unsigned(permits as u64)?;
            (balance >= -(Self::MAX_PERMITS as i64)).then_some(balance)
        });
        assert!(
            reduced.is_ok(),
            "removing {permits} permits would owe over Semaphore::MAX_PERMITS"
        );
        self.sync.identity().resized(-(permits as i64));
    }

    /// Removes up to `permits` free permits, and returns how many it removed.
    pub fn forget_permits(&self, permits: usize) -> usize {
        let forgotten = |balance| free(balance).min(permits);
        let (Ok(before) | Err(before)) =
            self.rebalance(|balance| Some(balance - forgotten(balance) as i64));
        self.sync.identity().resized(-(forgotten(before) as i64));
        forgotten(before)
    }

    /// Removes all free permits, and returns how many it removed. This does not clear a
    /// [debt](Self::reduce_permits).
    pub fn drain_permits(&self) -> usize {
        self.forget_permits(usize::MAX)
    }

    /// Fails every wait, now and from now on. Tasks that already have permits keep them. A waiter
    /// that was handed permits but has not been polled since fails too, and gives the permits back
    /// when it is polled or dropped.
    pub fn close(&self) {
        let _ = self.sync.update(|state| Some(state | CLOSED));
    }

    /// Whether it has been [closed](Self::close).
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.sync.state() >= CLOSED
    }

    /// How many waiters are in the queue. This walks the queue, so use it for monitoring and not on
    /// hot paths.
    pub fn queue_len(&self) -> usize {
        self.sync.queue_len()
    }

    /// [`Synchronizer::update`], in terms of the balance.
    fn rebalance(&self, change: impl Fn(i64) -> Option<i64>) -> Result<i64, i64> {
        let update = |state| change(balance(state)).map(|balance| with_balance(state, balance));
        meter::register(self);
        let before = self.sync.update(update).map(balance).map_err(balance)?;
        meter::grown(self, || change(before).map_or(0, |after| after - before));
        Ok(before)
    }
}

#[inline]
#[track_caller]
const fn synchronizer(permits: usize, fairness: Fairness) -> Synchronizer<Permits> {
    let state = with_balance(0, permits as i64);
    let sync = Synchronizer::with_fairness(Permits, state, fairness);
    sync.known_as(Kind::Semaphore).admitting(permits as u64)
}

fn free(balance: i64) -> usize {
    usize::try_from(balance.max(0)).unwrap_or(usize::MAX)
}

impl Primitive for Semaphore {
    type Policy = Permits;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Permits> {
        &self.sync
    }
}

impl Measured for Semaphore {
    #[inline]
    fn meter(&self) -> &Meter {
        &self.meter
    }

    /// Right only while no permit is out, so every change is reported as a difference.
    fn size(&self) -> Size {
        Size::Permits(balance(self.sync.state()))
    }
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore").field("permits", &self.available_permits()).finish()
    }
}
