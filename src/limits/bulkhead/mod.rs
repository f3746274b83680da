//! The bulkhead: its limits and its counts.

mod borrowed;
pub(crate) mod enter;
mod error;
#[cfg(feature = "alloc")]
mod owned;
mod policy;

use core::fmt;
#[cfg(not(feature = "portable-atomic"))]
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

pub use borrowed::{BulkheadAcquire, BulkheadPermit};
pub use error::BulkheadError;
#[cfg(feature = "alloc")]
pub use owned::{OwnedBulkheadAcquire, OwnedBulkheadPermit};
#[cfg(feature = "portable-atomic")]
use portable_atomic::AtomicU32;

use crate::hooks::Kind;
use crate::meter::{self, Measured, Meter, Size};
use crate::synchronizer::Primitive;
use crate::{Fairness, Synchronizer};
use policy::{Admission, CLOSED, Counts, MAX_COUNT};

/// A limit on how many requests run at once, and on how many wait for their turn. Any further
/// request is refused at once.
///
/// ```
/// use aqs::{Bulkhead, BulkheadError};
///
/// static DATABASE: Bulkhead = Bulkhead::new(8, 100);
///
/// async fn query() -> Result<&'static str, BulkheadError> {
///     let _permit = DATABASE.acquire().await?;
///     assert_eq!(DATABASE.running(), 1);
///     Ok("a row")
/// }
///
/// # #[tokio::main] async fn main() {
/// assert_eq!(query().await, Ok("a row"));
/// assert_eq!(DATABASE.running(), 0);
/// # }
/// ```
///
/// A running request holds a *permit*, and dropping the permit lets the next waiter run. A
/// [`Semaphore`](crate::Semaphore) does that too, but its queue has no bound, so in an overload
/// every wait gets longer and longer. A bulkhead refuses the extra requests instead.
pub struct Bulkhead {
    sync: Synchronizer<Admission>,
    max_waiting: AtomicU32,
    meter: Meter,
}

impl Bulkhead {
    /// The largest value of either limit: 131,071.
    pub const MAX_LIMIT: usize = MAX_COUNT as usize;

    /// A bulkhead in which `max_running` can run and `max_waiting` more can wait.
    ///
    /// # Panics
    ///
    /// If `max_running` is zero, or either is above [`MAX_LIMIT`](Self::MAX_LIMIT).
    #[track_caller]
    pub const fn new(max_running: usize, max_waiting: usize) -> Self {
        Self::with_fairness(max_running, max_waiting, Fairness::Fifo)
    }

    /// As [`new`](Self::new), with a choice of [`Fairness`].
    ///
    /// Under [`Leased`](Fairness::Leased), a waiter that is set aside holds up nobody. It still
    /// counts against `max_waiting`, until it is served or dropped.
    #[track_caller]
    pub const fn with_fairness(max_running: usize, max_waiting: usize, fairness: Fairness) -> Self {
        let state = Counts(0).with_max_running(running_limit(max_running));
        let max_waiting = AtomicU32::new(limit(max_waiting));
        let sync = Synchronizer::with_fairness(Admission, state, fairness).known_as(Kind::Bulkhead);
        Self { sync: sync.admitting(max_running as u64), max_waiting, meter: Meter::unnamed() }
    }

    /// Names the bulkhead, so that it reports [metrics](crate::manual::metrics) under that name.
    /// Without the feature `metrics`, this does nothing.
    #[must_use]
    pub const fn named(mut self, name: &'static str) -> Self {
        self.meter.set_name(name);
        self
    }

    /// How many permits are held, including those handed to waiters that have yet to be polled.
    pub fn running(&self) -> usize {
        self.counts().running() as usize
    }

    /// How many requests are waiting. Like the other counts, this costs one atomic load.
    pub fn waiting(&self) -> usize {
        self.counts().waiting() as usize
    }

    /// How many may run at once.
    pub fn max_running(&self) -> usize {
        self.counts().max_running() as usize
    }

    /// How many may wait.
    #[inline]
    pub fn max_waiting(&self) -> usize {
        self.max_waiting.load(Relaxed) as usize
    }

    /// Changes how many requests may run at once. Requests that are already running go on, even if
    /// there are too many. No other request starts until there is room under the new limit.
    ///
    /// # Panics
    ///
    /// If `max_running` is zero or above [`MAX_LIMIT`](Self::MAX_LIMIT). Nothing changes then.
    #[track_caller]
    pub fn set_max_running(&self, max_running: usize) {
        let limit = running_limit(max_running);
        self.sync.identity().forget_capacity();
        let _ = self.sync.update(|state| Some(Counts(state).with_max_running(limit)));
        meter::resized(self);
    }

    /// Changes how many requests may wait. The new limit applies to later calls of
    /// [`acquire`](Self::acquire). Requests that are already waiting keep their places.
    ///
    /// # Panics
    ///
    /// If `max_waiting` is above [`MAX_LIMIT`](Self::MAX_LIMIT). Nothing changes then.
    #[track_caller]
    pub fn set_max_waiting(&self, max_waiting: usize) {
        self.max_waiting.store(limit(max_waiting), Relaxed);
    }

    /// Fails every request, waiting or still to come. Requests that are already running keep their
    /// permits. A waiter that was handed a permit but has not been polled since fails too, and
    /// gives the permit back when it is polled or dropped.
    pub fn close(&self) {
        let _ = self.sync.update(|state| Some(state | CLOSED));
    }

    /// Whether it has been [closed](Self::close).
    pub fn is_closed(&self) -> bool {
        self.sync.state() >= CLOSED
    }

    fn counts(&self) -> Counts {
        Counts(self.sync.state())
    }
}

#[track_caller]
const fn limit(count: usize) -> u32 {
    assert!(
        count <= Bulkhead::MAX_LIMIT,
        "neither max_running nor max_waiting may be above Bulkhead::MAX_LIMIT (131,071)"
    );
    count as u32
}

#[track_caller]
const fn running_limit(count: usize) -> u64 {
    assert!(count > 0, "a bulkhead must let at least one run, not zero");
    limit(count) as u64
}

impl Primitive for Bulkhead {
    type Policy = Admission;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Admission> {
        &self.sync
    }
}

impl Measured for Bulkhead {
    #[inline]
    fn meter(&self) -> &Meter {
        &self.meter
    }

    fn size(&self) -> Size {
        Size::Permits(self.max_running() as i64)
    }
}

impl fmt::Debug for Bulkhead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = self.counts();
        f.debug_struct("Bulkhead")
            .field("running", &counts.running())
            .field("max_running", &counts.max_running())
            .field("waiting", &counts.waiting())
            .field("max_waiting", &self.max_waiting())
            .field("closed", &self.is_closed())
            .finish()
    }
}
