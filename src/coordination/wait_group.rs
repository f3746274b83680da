//! Waiting for a changing number of jobs.

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::fmt;
use core::ops::Deref;

use super::countdown::Countdown;
use super::passed;
use crate::hooks::{Held, Kind, Site};
use crate::wait::wrap_wait;
use crate::{Acquire, Request, Synchronizer};

/// Waits for a changing number of jobs to finish. Each job holds a *ticket*, and the waiters pass
/// when the last ticket is dropped.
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
/// group can be used again: when the count reaches zero, the waiters pass even if a new ticket
/// follows at once. Whatever a thread did before it dropped a ticket is visible to the waiters that
/// pass after that.
pub struct WaitGroup {
    sync: Synchronizer<Countdown>,
}

impl WaitGroup {
    /// The most tickets that can exist at once, counting leaked tickets: 2<sup>52</sup> − 1 on
    /// 64-bit targets.
    pub const MAX_TICKETS: usize =
        if usize::BITS < 64 { usize::MAX } else { Synchronizer::<Countdown>::MAX_STATE as usize };

    /// A group with no tickets.
    #[inline]
    #[track_caller]
    pub const fn new() -> Self {
        Self { sync: Synchronizer::new(Countdown, 0).known_as(Kind::WaitGroup) }
    }

    /// Returns a ticket for one job. The group counts the job until the ticket is dropped.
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

    /// How many tickets have not been dropped yet.
    #[inline]
    pub fn count(&self) -> usize {
        self.sync.state() as usize
    }

    /// Waits until there are no tickets. The wait starts at its first poll, and does not notice
    /// that the count was zero before then.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait affects neither the count nor other waiters.
    ///
    /// # Fairness
    ///
    /// All waiters are woken, in the order of their first poll. Waiters do not hold up new tickets.
    /// So if jobs always overlap, the count never reaches zero, and the waiters keep waiting.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn wait(&self) -> WaitGroupWait<'_> {
        WaitGroupWait { wait: self.sync.acquire_shared(0) }
    }
}

impl Default for WaitGroup {
    #[inline]
    #[track_caller]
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
struct Ticket<D: Deref<Target = WaitGroup>> {
    group: D,
    record: Held,
}

impl<D: Deref<Target = WaitGroup> + fmt::Debug> fmt::Debug for Ticket<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket").field("group", &self.group).finish()
    }
}

impl<D: Deref<Target = WaitGroup>> Ticket<D> {
    #[inline]
    #[track_caller]
    fn new(group: D) -> Self {
        // Made first, because an update takes effect even if a waker panics on the way.
        let mut ticket = Self { group, record: Held::UNKNOWN };
        let add = |count| (count < WaitGroup::MAX_TICKETS as u64).then_some(count + 1);
        if ticket.group.sync.update(add).is_err() {
            core::mem::forget(ticket);
            panic!("more tickets than WaitGroup::MAX_TICKETS");
        }
        let identity = || ticket.group.sync.identity();
        ticket.record = Held::begin(identity, Request::Exclusive(1), Site::caller(), None, true);
        ticket
    }
}

impl<D: Deref<Target = WaitGroup> + Clone> Clone for Ticket<D> {
    #[inline]
    #[track_caller]
    fn clone(&self) -> Self {
        Self::new(self.group.clone())
    }
}

impl<D: Deref<Target = WaitGroup>> Drop for Ticket<D> {
    #[inline]
    fn drop(&mut self) {
        self.record.end();
        let _ = self.group.sync.update(|count| Some(count - 1));
    }
}

/// Stands for one job of a [`WaitGroup`], until the ticket is dropped. A clone counts as another
/// job.
///
/// ```
/// let jobs = aqs::WaitGroup::new();
/// let job = jobs.ticket();
/// let subtask = job.clone();
/// drop(job);
/// assert_eq!(jobs.count(), 1);
/// ```
#[derive(Debug)]
#[must_use = "the job is done as soon as its ticket is dropped"]
#[clippy::has_significant_drop]
pub struct WaitGroupTicket<'a>(Ticket<&'a WaitGroup>);

impl Clone for WaitGroupTicket<'_> {
    #[inline]
    #[track_caller]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// A [`WaitGroupTicket`] that owns an `Arc` of its group.
///
/// ```
/// let jobs = std::sync::Arc::new(aqs::WaitGroup::new());
/// let job = jobs.clone().ticket_owned();
/// std::thread::spawn(move || drop(job));
/// jobs.wait().block();
/// ```
#[cfg(feature = "alloc")]
#[derive(Debug)]
#[must_use = "the job is done as soon as its ticket is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedWaitGroupTicket(Ticket<Arc<WaitGroup>>);

#[cfg(feature = "alloc")]
impl Clone for OwnedWaitGroupTicket {
    #[inline]
    #[track_caller]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`WaitGroup::wait`], which states its cancel safety, fairness and
    /// panics.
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
