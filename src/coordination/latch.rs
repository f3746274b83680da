//! A gate that opens after so many steps.

use core::fmt;

use super::countdown::Countdown;
use super::passed;
use crate::hooks::Kind;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};

/// A gate that opens, for good, when its count reaches zero.
///
/// ```
/// use aqs::CountDownLatch;
///
/// static STARTED: CountDownLatch = CountDownLatch::new(3);
///
/// # #[tokio::main] async fn main() {
/// for _ in 0..3 {
///     tokio::spawn(async { STARTED.count_down() });
/// }
/// STARTED.wait().await;
/// assert_eq!(STARTED.count(), 0);
/// # }
/// ```
///
/// Whatever a thread did before it lowered the count is visible to all who pass. For a count that
/// can also go up, see [`WaitGroup`](crate::WaitGroup).
pub struct CountDownLatch {
    sync: Synchronizer<Countdown>,
}

impl CountDownLatch {
    /// A latch that opens after `count` steps. With zero, it starts open.
    #[inline]
    #[track_caller]
    pub const fn new(count: u32) -> Self {
        Self { sync: Synchronizer::new(Countdown, count as u64).known_as(Kind::CountDownLatch) }
    }

    /// Lowers the count by one. If the count reaches zero, every waiter passes. If the count is
    /// already zero, this does nothing.
    #[inline]
    pub fn count_down(&self) {
        let _ = self.sync.update(|count| count.checked_sub(1));
    }

    /// How many steps are left.
    #[inline]
    pub fn count(&self) -> u32 {
        self.sync.state() as u32
    }

    /// Waits until the count is zero.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait affects neither the count nor other waiters.
    ///
    /// # Fairness
    ///
    /// All waiters are woken, in the order of their first poll.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn wait(&self) -> CountDownLatchWait<'_> {
        CountDownLatchWait { wait: self.sync.acquire_shared(0) }
    }
}

impl fmt::Debug for CountDownLatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CountDownLatch").field("count", &self.count()).finish()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`CountDownLatch::wait`], which states its cancel safety, fairness and
    /// panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct CountDownLatchWait<'a> {
        #[pin]
        wait: Acquire<&'a Synchronizer<Countdown>>,
    }
}

wrap_wait!(impl['a] CountDownLatchWait<'a> => (), |_, outcome| _ = passed(outcome));
