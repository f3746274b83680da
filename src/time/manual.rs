//! A clock for tests.

use core::pin::Pin;
use core::task::{Context, Poll, Waker};
use core::{fmt, iter};
use std::panic;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use super::Clock;
use super::schedule::{self, EntryRef, Schedule};
use crate::unwind;

/// A [`Clock`] that moves only when it is told to. Its clones show the same time.
///
/// ```
/// use aqs::{ManualClock, Rate, RateLimiter};
/// use std::time::Duration;
///
/// let clock = ManualClock::new();
/// let limiter = RateLimiter::with_clock(Rate::per_second(1), clock.clone());
/// assert!(limiter.try_acquire().is_ok());
/// assert!(limiter.try_acquire().is_err());
/// clock.advance(Duration::from_secs(1));
/// assert!(limiter.try_acquire().is_ok());
/// ```
///
/// Real time decides nothing for a limiter on this clock. See [`Clock::is_manual`].
#[derive(Clone)]
pub struct ManualClock(Arc<Mutex<Dial>>);

struct Dial {
    now: Duration,
    /// Sleeps with one deadline are woken in the order in which they were made.
    schedule: Schedule<(Duration, u64)>,
    sleeps_made: u64,
}

impl ManualClock {
    /// A clock that shows zero.
    pub fn new() -> Self {
        let dial = Dial { now: Duration::ZERO, schedule: Schedule::new(), sleeps_made: 0 };
        Self(Arc::new(Mutex::new(dial)))
    }

    /// Moves the time on in one jump, and wakes every sleep that is then due, the earliest first.
    ///
    /// # Panics
    ///
    /// If the time would pass [`Duration::MAX`]. The time then stays as it was.
    ///
    /// If a waker panics, this method wakes the other sleeps and then passes the panic on.
    #[track_caller]
    pub fn advance(&self, by: Duration) {
        let mut dial = self.dial();
        let now = dial.now.checked_add(by);
        dial.now = now.unwrap_or(dial.now);
        drop(dial);
        let now = now.expect("a ManualClock cannot pass Duration::MAX");

        let due = iter::from_fn(|| self.dial().schedule.take_due((now, u64::MAX)));
        if let Err(payload) = due.map(schedule::wake).fold(Ok(()), Result::and) {
            panic::resume_unwind(payload);
        }
    }

    /// No foreign code runs under this lock.
    fn dial(&self) -> MutexGuard<'_, Dial> {
        unwind::lock(&self.0)
    }
}

impl Default for ManualClock {
    fn default() -> Self {
        Self::new()
    }
}

impl Clock for ManualClock {
    type Sleep = ManualSleep;

    fn now(&self) -> Duration {
        self.dial().now
    }

    fn sleep_until(&self, deadline: Duration) -> ManualSleep {
        let mut dial = self.dial();
        dial.sleeps_made += 1;
        let key = (deadline, dial.sleeps_made);
        let entry_ref =
            (dial.now < deadline).then(|| dial.schedule.insert(key, Waker::noop().clone()));
        ManualSleep { clock: self.clone(), entry_ref }
    }

    fn is_manual(&self) -> bool {
        true
    }
}

impl fmt::Debug for ManualClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ManualClock").field("now", &self.now()).finish()
    }
}

/// Completes when its clock has been advanced to its deadline.
pub struct ManualSleep {
    clock: ManualClock,
    /// `None` if it was due from the start.
    entry_ref: Option<EntryRef>,
}

impl Future for ManualSleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Some(entry_ref) = self.entry_ref.as_ref().filter(|entry_ref| !entry_ref.is_due())
        else {
            return Poll::Ready(());
        };
        // Made before the lock is taken, and so dropped after it is released.
        let mut waker = cx.waker().clone();
        let mut dial = self.clock.dial();
        dial.schedule.swap_waker(entry_ref, &mut waker)
    }
}

impl Drop for ManualSleep {
    fn drop(&mut self) {
        if let Some(entry_ref) = self.entry_ref.take() {
            let _waker = self.clock.dial().schedule.remove(entry_ref);
        }
    }
}

impl fmt::Debug for ManualSleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ManualSleep").finish_non_exhaustive()
    }
}
