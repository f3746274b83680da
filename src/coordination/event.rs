//! A flag that can be waited for.

use core::fmt;

use super::countdown::Countdown;
use super::passed;
use crate::hooks::Kind;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};

const SET: u64 = 0;
const UNSET: u64 = 1;

/// A flag that lets everyone pass while it is set.
///
/// ```
/// use aqs::Event;
///
/// static ONLINE: Event = Event::new();
///
/// # #[tokio::main] async fn main() {
/// let sender = tokio::spawn(async { ONLINE.wait().await });
/// ONLINE.set();
/// sender.await.unwrap();
///
/// ONLINE.reset();
/// assert!(!ONLINE.is_set());
/// # }
/// ```
///
/// Whatever a thread did before it called [`set`](Self::set) is visible to all who pass after that.
pub struct Event {
    sync: Synchronizer<Countdown>,
}

impl Event {
    /// An event that is not set.
    #[inline]
    #[track_caller]
    pub const fn new() -> Self {
        Self { sync: Synchronizer::new(Countdown, UNSET).known_as(Kind::Event) }
    }

    /// Sets the flag. Every waiter passes, even if [`reset`](Self::reset) follows at once.
    #[inline]
    pub fn set(&self) {
        let _ = self.sync.update(|_| Some(SET));
    }

    /// Clears the flag, so that later waits have to wait for the next [`set`](Self::set).
    #[inline]
    pub fn reset(&self) {
        let _ = self.sync.update(|_| Some(UNSET));
    }

    /// Whether the flag is set.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.sync.state() == SET
    }

    /// Waits until the flag is set.
    ///
    /// The wait starts at its first poll. If the flag is set and reset again before that poll, the
    /// wait does not notice.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait affects neither the flag nor other waiters.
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
    pub fn wait(&self) -> EventWait<'_> {
        EventWait { wait: self.sync.acquire_shared(0) }
    }
}

impl Default for Event {
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Event").field("is_set", &self.is_set()).finish()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Event::wait`], which states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct EventWait<'a> {
        #[pin]
        wait: Acquire<&'a Synchronizer<Countdown>>,
    }
}

wrap_wait!(impl['a] EventWait<'a> => (), |_, outcome| _ = passed(outcome));
