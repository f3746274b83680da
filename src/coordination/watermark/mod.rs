//! A counter that only rises, and whose waiters each want a level of their own.
//!
//! It does not use the queue, whose state has 52 bits and whose waiters are in order of arrival.

mod wait;

use alloc::collections::BTreeMap;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::task::Waker;
use core::{fmt, mem};
use std::sync::{Mutex, MutexGuard};

pub use wait::WatermarkWait;

use crate::hooks::{Identity, Kind};
use crate::shim::{AtomicU64, const_outside_loom};
use crate::unwind;
use crate::unwind::wake_all;

/// A counter that only rises, for waiting until it has reached a given *level*: the last durable
/// entry of a log, say. Needs the feature `std`.
///
/// ```
/// use aqs::Watermark;
///
/// static DURABLE: Watermark = Watermark::new(0);
///
/// # #[tokio::main] async fn main() -> Result<(), aqs::ClosedWatermarkError> {
/// tokio::spawn(async { DURABLE.advance_to(7) });
/// DURABLE.wait_for(5).await?;
/// assert_eq!(DURABLE.get(), 7);
/// # Ok(()) }
/// ```
///
/// An advance wakes only the waiters whose level it has reached. Each wait costs O(log n) with n
/// waiters, in whatever order they come. Whatever a thread did before it raised the counter is
/// visible to all who pass at that level or a lower one.
///
/// A short lock guards the waiters, so any call but [`get`](Self::get) may wait a moment for
/// another thread.
pub struct Watermark {
    /// Written only under the lock.
    level: AtomicU64,
    waiters: Mutex<Waiters>,
    identity: Identity,
}

struct Waiters {
    by_place: BTreeMap<WaiterKey, Waker>,
    arrivals: u64,
    is_closed: bool,
}

/// Orders the waiters by the level that they want, and then by arrival.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct WaiterKey {
    level: u64,
    arrival: u64,
}

impl Waiters {
    /// Takes out those who want at most `level`.
    fn take_due(&mut self, level: u64) -> BTreeMap<WaiterKey, Waker> {
        if self.by_place.first_key_value().is_none_or(|(first, _)| first.level > level) {
            return BTreeMap::new();
        }
        let not_due = self.by_place.split_off(&WaiterKey { level, arrival: u64::MAX });
        mem::replace(&mut self.by_place, not_due)
    }
}

impl Watermark {
    const_outside_loom! {
        /// A watermark that starts at `level`.
        #[track_caller]
        pub const fn new(level: u64) -> Self {
            let waiters = Waiters { by_place: BTreeMap::new(), arrivals: 0, is_closed: false };
            let identity = Identity::new(Kind::Watermark);
            Self { level: AtomicU64::new(level), waiters: Mutex::new(waiters), identity }
        }
    }

    /// The level that it has reached. This costs one atomic load.
    #[inline]
    pub fn get(&self) -> u64 {
        self.level.load(Acquire)
    }

    /// Raises the counter to `level`, and lets pass all who want no more than that. This does
    /// nothing if the counter is already as high, or if the watermark is closed.
    pub fn advance_to(&self, level: u64) {
        let mut waiters = self.waiters();
        if waiters.is_closed || level <= self.get() {
            return;
        }
        self.level.store(level, Release);
        let due = waiters.take_due(level);
        drop(waiters);
        wake_all(due.into_values());
    }

    /// Stops the counter for good, as when a log can no longer be written. Every wait for a higher
    /// level fails, now or later. A wait for a level that has been reached still succeeds.
    pub fn close(&self) {
        let mut waiters = self.waiters();
        waiters.is_closed = true;
        let all = mem::take(&mut waiters.by_place);
        drop(waiters);
        wake_all(all.into_values());
    }

    /// Whether it has been [closed](Self::close).
    pub fn is_closed(&self) -> bool {
        self.waiters().is_closed
    }

    /// How many are waiting.
    pub fn queue_len(&self) -> usize {
        self.waiters().by_place.len()
    }

    /// No waker is cloned, woken or dropped under this lock, so nothing can panic there.
    fn waiters(&self) -> MutexGuard<'_, Waiters> {
        unwind::lock(&self.waiters)
    }
}

impl Default for Watermark {
    /// A watermark that starts at zero.
    #[track_caller]
    fn default() -> Self {
        Self::new(0)
    }
}

impl fmt::Debug for Watermark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watermark")
            .field("level", &self.get())
            .field("closed", &self.is_closed())
            .finish()
    }
}

/// The error of a wait for a level that a [`Watermark`] had not reached when it was closed.
///
/// ```
/// let durable = aqs::Watermark::new(3);
/// durable.close();
/// assert!(durable.wait_for(3).block().is_ok());
/// assert!(durable.wait_for(4).block().is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClosedWatermarkError(());

impl fmt::Display for ClosedWatermarkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the watermark was closed below the level")
    }
}

impl core::error::Error for ClosedWatermarkError {}
