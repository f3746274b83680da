//! The condition variable.

mod cycle;
pub(super) mod guard;
#[cfg(feature = "std")]
mod timed;

use core::convert::identity;
use core::fmt;

pub use guard::{CondvarGuard, NestedHoldError};
#[cfg(feature = "std")]
pub use timed::{CondvarWaitTimeout, CondvarWaitTimeoutWhile, WaitTimeoutResult};

use self::cycle::{Cycle, NoLonger, Notification};
use crate::Condition;
use crate::hooks::Kind;
use crate::wait::wrap_lent_wait;

/// Lets a task release a lock, wait until the value may have changed, and lock it again.
///
/// ```
/// use aqs::{Condvar, Mutex};
///
/// static JOBS: Mutex<Vec<u32>> = Mutex::new(Vec::new());
/// static POSTED: Condvar = Condvar::new();
///
/// # #[tokio::main] async fn main() {
/// tokio::spawn(async {
///     let mut jobs = JOBS.lock().await;
///     jobs.push(7);
///     POSTED.signal(&jobs);
/// });
/// let mut jobs = POSTED.wait_while(JOBS.lock().await, |jobs| jobs.is_empty()).await;
/// assert_eq!(jobs.pop(), Some(7));
/// # }
/// ```
///
/// It works like `std::sync::Condvar`, without poisoning, and takes any [`CondvarGuard`]. A lock
/// can have several condition variables, and one condition variable can serve several locks.
///
/// While you hold the lock, prefer [`signal`](Self::signal) to [`notify_one`](Self::notify_one).
/// `notify_one` wakes the waiter at once, only for it to find the lock held and wait again.
/// `signal` moves the waiter straight to the lock's queue, so on a [`Fifo`](crate::Fairness::Fifo)
/// lock the waiter is woken just once, when it has the lock.
pub struct Condvar {
    pub(crate) condition: Condition,
}

impl Condvar {
    /// A condition variable that nobody waits on.
    #[inline]
    #[track_caller]
    pub const fn new() -> Self {
        Self { condition: Condition::new().known_as(Kind::Condvar) }
    }

    /// Releases the lock, waits to be notified, and gives the guard back.
    ///
    /// The first poll joins the queue, and only then unlocks. So the next holder of the lock finds
    /// this wait in the queue, and can notify it.
    ///
    /// The wait never succeeds without a notification. But another task may get the lock first and
    /// change the value again. So check the value in a loop, or use
    /// [`wait_while`](Self::wait_while).
    ///
    /// # Errors
    ///
    /// [`NestedHoldError`], if the lock is reentrant and the guard's owner has another guard of
    /// that lock. With any other lock, the output is the guard itself and not a `Result`.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait leaves the lock released. If a notification was meant for this waiter
    /// alone, the next waiter gets it.
    ///
    /// A wait that times out or is interrupted takes the lock again, however long that takes, and
    /// returns the guard inside the error.
    ///
    /// # Fairness
    ///
    /// Waiters are notified in the order of their first poll, and then queue for the lock like
    /// anyone else.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn wait<G: CondvarGuard>(&self, guard: G) -> CondvarWait<'_, G> {
        CondvarWait { wait: Cycle::new(&self.condition, guard, Notification) }
    }

    /// [Waits](Self::wait) for as long as `condition` is true. If `condition` is false at the
    /// start, the lock is never released.
    ///
    /// `condition` runs with the lock held, at the first poll and each time the lock comes back. So
    /// a wait that times out or is interrupted still succeeds if `condition` is false by then.
    ///
    /// Errors, cancel safety, fairness and panics are those of [`wait`](Self::wait). Each time the
    /// task has to wait again, it joins the back of the queue. If `condition` panics, the lock is
    /// released.
    #[inline]
    #[track_caller]
    pub fn wait_while<G, F>(&self, guard: G, condition: F) -> CondvarWaitWhile<'_, G, F>
    where
        G: CondvarGuard,
        F: FnMut(&mut G::Value) -> bool,
    {
        CondvarWaitWhile { wait: Cycle::new(&self.condition, guard, NoLonger(condition)) }
    }

    /// Wakes the task that has waited longest. With no waiter, it does nothing.
    pub fn notify_one(&self) {
        self.condition.notify_one();
    }

    /// Wakes every task that is waiting now.
    pub fn notify_all(&self) {
        self.condition.notify_all();
    }

    /// Notifies the task that has waited longest by moving it to the queue of `guard`'s lock, where
    /// it is woken when its turn comes.
    ///
    /// If that task released a different lock, it is woken now instead, and takes its own lock
    /// back.
    pub fn signal(&self, guard: &impl CondvarGuard) {
        self.condition.signal(guard.hold());
    }

    /// As [`signal`](Self::signal), for every task that is waiting now. The tasks keep their order,
    /// and are woken one at a time as the lock passes between them. Under
    /// [`Leased`](crate::Fairness::Leased), each task is also woken once when it is moved.
    pub fn signal_all(&self, guard: &impl CondvarGuard) {
        self.condition.signal_all(guard.hold());
    }

    /// How many waiters are waiting to be notified. This walks the queue.
    ///
    /// ```
    /// # #[tokio::main] async fn main() {
    /// let (lock, changed) = (aqs::Mutex::new(()), aqs::Condvar::new());
    /// let mut wait = std::pin::pin!(changed.wait(lock.lock().await));
    /// assert!(futures::poll!(&mut wait).is_pending());
    /// assert_eq!(changed.queue_len(), 1);
    /// # }
    /// ```
    pub fn queue_len(&self) -> usize {
        self.condition.queue_len()
    }
}

impl Default for Condvar {
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar")
            .field("has_waiters", &self.condition.has_waiters())
            .finish_non_exhaustive()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Condvar::wait`], which states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct CondvarWait<'a, G>
    where
        G: CondvarGuard,
    {
        #[pin]
        wait: Cycle<'a, G, Notification>,
    }
}

wrap_lent_wait!(guarded impl['a, G: CondvarGuard] CondvarWait<'a, G> {
    Output = G::Checked<G>: G::checked,
    Kept = G: identity,
});

pin_project_lite::pin_project! {
    /// The wait returned by [`Condvar::wait_while`]. [`Condvar::wait`] states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct CondvarWaitWhile<'a, G, F>
    where
        G: CondvarGuard,
    {
        #[pin]
        wait: Cycle<'a, G, NoLonger<F>>,
    }
}

wrap_lent_wait!(guarded impl['a, G: CondvarGuard, F: FnMut(&mut G::Value) -> bool] CondvarWaitWhile<'a, G, F> {
    Output = G::Checked<G>: G::checked,
    Kept = G: identity,
});
