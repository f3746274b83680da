//! Waiting for a changing number of jobs.

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::fmt;
use core::ops::Deref;

use super::countdown::Countdown;
use super::passed;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};

/// Counts live tickets, and frees its waiters whenever the last one is dropped.
///
/// ```
/// use aqs::WaitGroup;
/// use std::sync::Arc;
///
/// # #[tokio::main] async fn main() {
/// let jobs = Arc::new(WaitGroup::new());
/// for _ in 0..3 {
///     let ticket = Arc::clone(&jobs).ticket_owned();
///     tokio::spawn(async move {
///         tokio::task::yield_now().await;
///         drop(ticket);
///     });
/// }
/// jobs.wait().await;
/// assert_eq!(jobs.count(), 0);
/// # }
/// ```
///
/// A job that panics or is aborted drops its ticket too, and the count cannot go below zero. The
/// group is reusable: those who waited are freed even if a new ticket follows at once. Whatever a
/// thread did before it dropped a ticket is visible to all who pass after that.
pub struct WaitGroup {
    sync: Synchronizer<Countdown>,
}

impl WaitGroup {
    /// The most tickets that can be live, or leaked: 2<sup>52</sup> − 1 on 64-bit targets.
    pub const MAX_TICKETS: usize =
        if usize::BITS < 64 { usize::MAX } else { Synchronizer::<Countdown>::MAX_STATE as usize };

    /// A group with no tickets.
    pub const fn new() -> Self {
        Self { sync: Synchronizer::new(Countdown, 0) }
    }

    /// Counts one job in, until the ticket is dropped.
    ///
    /// # Panics
    ///
    /// If there are [`MAX_TICKETS`](Self::MAX_TICKETS) already.
    #[inline]
    #[track_caller]
    pub fn ticket(&self) -> WaitGroupTicket<'_> {
        WaitGroupTicket(Ticket::new(self))
    }

    /// As [`ticket`](Self::ticket), with a ticket that owns the `Arc`.
    #[cfg(feature = "alloc")]
    #[inline]
    #[track_caller]
    pub fn ticket_owned(self: Arc<Self>) -> OwnedWaitGroupTicket {
        OwnedWaitGroupTicket(Ticket::new(self))
    }

    /// How many tickets are live.
    #[inline]
    pub fn count(&self) -> usize {
        self.sync.state() as usize
    }

    /// Waits for a moment, from its first poll on, at which no ticket is live.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait affects neither the count nor other waiters.
    ///
    /// # Fairness
    ///
    /// All waiters are woken, in the order of their first poll. They do not hold up new tickets, so
    /// jobs that always overlap keep them waiting.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    pub fn wait(&self) -> WaitGroupWait<'_> {
        WaitGroupWait { wait: self.sync.acquire_shared(0) }
    }
}

impl Default for WaitGroup {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for WaitGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WaitGroup").field("count", &self.count()).finish()
    }
}

/// One of the count, through a reference or an `Arc`.
#[derive(Debug)]
struct Ticket<D: Deref<Target = WaitGroup>> {
    group: D,
}

impl<D: Deref<Target = WaitGroup>> Ticket<D> {
    #[inline]
    #[track_caller]
    fn new(group: D) -> Self {
        // Made first, because an update takes effect even if a waker panics on the way.
        let ticket = Self { group };
        let add = |count| (count < WaitGroup::MAX_TICKETS as u64).then_some(count + 1);
        if ticket.group.sync.update(add).is_err() {
            core::mem::forget(ticket);
            panic!("more tickets than WaitGroup::MAX_TICKETS");
        }
        ticket
    }
}

impl<D: Deref<Target = WaitGroup> + Clone> Clone for Ticket<D> {
    #[inline]
    fn clone(&self) -> Self {
        Self::new(self.group.clone())
    }
}

impl<D: Deref<Target = WaitGroup>> Drop for Ticket<D> {
    #[inline]
    fn drop(&mut self) {
        let _ = self.group.sync.update(|count| Some(count - 1));
    }
}

/// A job that a [`WaitGroup`] counts until this is dropped. A clone is a ticket of its own.
///
/// ```
/// let jobs = aqs::WaitGroup::new();
/// let job = jobs.ticket();
/// let subtask = job.clone();
/// drop(job);
/// assert_eq!(jobs.count(), 1);
/// ```
#[derive(Clone, Debug)]
#[must_use = "the job is done as soon as its ticket is dropped"]
#[clippy::has_significant_drop]
#[expect(dead_code, reason = "the field is kept for its drop")]
pub struct WaitGroupTicket<'a>(Ticket<&'a WaitGroup>);

/// A [`WaitGroupTicket`] that owns an `Arc` of its group.
///
/// ```
/// let jobs = std::sync::Arc::new(aqs::WaitGroup::new());
/// let job = jobs.clone().ticket_owned();
/// std::thread::spawn(move || drop(job));
/// jobs.wait().block();
/// ```
#[cfg(feature = "alloc")]
#[derive(Clone, Debug)]
#[must_use = "the job is done as soon as its ticket is dropped"]
#[clippy::has_significant_drop]
#[expect(dead_code, reason = "the field is kept for its drop")]
pub struct OwnedWaitGroupTicket(Ticket<Arc<WaitGroup>>);

pin_project_lite::pin_project! {
    /// The wait returned by [`WaitGroup::wait`], which states its cancel safety, fairness and
    /// panics.
    ///
    /// ```
    /// let jobs = aqs::WaitGroup::new();
    /// let job = jobs.ticket();
    /// assert!(jobs.wait().timeout(std::time::Duration::ZERO).block().is_err());
    /// ```
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct WaitGroupWait<'a> {
        #[pin]
        wait: Acquire<&'a Synchronizer<Countdown>>,
    }
}

wrap_wait!(impl['a] WaitGroupWait<'a> => (), |_, outcome| _ = passed(outcome));

#[cfg(all(test, feature = "std"))]
mod tests {
    use super::*;

    #[test]
    fn a_ticket_past_the_limit_panics_and_is_not_counted() {
        let almost_full = WaitGroup::MAX_TICKETS - 1;
        let group = WaitGroup { sync: Synchronizer::new(Countdown, almost_full as u64) };
        let last = group.ticket();
        let panic = std::panic::catch_unwind(|| group.ticket()).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"more tickets than WaitGroup::MAX_TICKETS"));
        assert_eq!(group.count(), WaitGroup::MAX_TICKETS);
        drop(last);
        assert_eq!(group.count(), almost_full);
    }
}
