//! A queue of those who wait to be notified.

use core::fmt;

use super::{ConditionWait, Guard, Handle, Listen};
use crate::hooks::{Kind, Site};
use crate::queue::{ConditionQueue, Source, Whom};

/// A queue of tasks that wait to be notified. A task can release a
/// [`Synchronizer`](crate::Synchronizer)'s guard while it waits, or wait with no lock.
///
/// This is Java's `ConditionObject`. [`Condvar`](crate::Condvar) and [`Notify`](crate::Notify) are
/// built on it. A lock can have any number of conditions.
///
/// ```
/// # use aqs::{Policy, Request, Verdict};
/// # struct Lock;
/// # impl Policy for Lock {
/// #     fn try_acquire(&self, held: u64, _: Request) -> Verdict {
/// #         Verdict::grant_or_wait((held == 0).then_some(1))
/// #     }
/// #     fn release(&self, _: u64, _: Request) -> u64 { 0 }
/// # }
/// use aqs::{Condition, Synchronizer};
///
/// let lock = Synchronizer::new(Lock, 0);
/// let done = Condition::new();
/// let guard = lock.acquire(1).block().unwrap();
/// std::thread::scope(|scope| {
///     scope.spawn(|| done.signal(&lock.acquire(1).block().unwrap()));
///     assert!(done.wait(guard).block().is_ok());
/// });
/// ```
pub struct Condition {
    pub(crate) queue: ConditionQueue,
}

impl Condition {
    /// A condition that keeps no notifications. If nobody is waiting, a notification is lost.
    #[inline]
    #[track_caller]
    pub const fn new() -> Self {
        let latches = false;
        Self { queue: ConditionQueue::condition(latches) }.known_as(Kind::Condition)
    }

    /// A condition that can keep one notification. If a notification for a single waiter finds
    /// nobody waiting, the next wait receives it. A notification for all waiters is never kept.
    #[inline]
    #[track_caller]
    pub const fn latching() -> Self {
        let latches = true;
        Self { queue: ConditionQueue::condition(latches) }.known_as(Kind::Condition)
    }

    /// Has diagnostics know it as a `kind`.
    #[inline]
    pub(crate) const fn known_as(mut self, kind: Kind) -> Self {
        self.queue.identity.set_kind(kind);
        self
    }

    /// Releases `guard`, waits to be notified, and acquires the same request again.
    ///
    /// [`ConditionWait`] states the cancel safety, fairness and panics.
    #[inline]
    #[track_caller]
    pub fn wait<H: Handle>(&self, guard: Guard<H>) -> ConditionWait<'_, H> {
        ConditionWait::at(Site::caller(), self, guard)
    }

    /// Waits to be notified, with no lock.
    ///
    /// [`Listen`] states the cancel safety, fairness and panics.
    #[inline]
    #[track_caller]
    pub fn listen(&self) -> Listen<&Self> {
        Listen::new(self)
    }

    /// Notifies the first waiter by moving it to the queue of `guard`'s synchronizer, where it is
    /// woken when its turn comes.
    ///
    /// If the waiter released a different synchronizer, or none, it is woken now instead.
    pub fn signal<H: Handle>(&self, guard: &Guard<H>) {
        self.queue.signal(guard.handle().queue(), Whom::First);
    }

    /// As [`signal`](Self::signal), for all waiters. They keep their order, and are woken one at a
    /// time as the lock passes between them. Under [`Leased`](crate::Fairness::Leased), each waiter
    /// is also woken once when it is moved.
    pub fn signal_all<H: Handle>(&self, guard: &Guard<H>) {
        self.queue.signal(guard.handle().queue(), Whom::All);
    }

    /// Wakes the waiter that has waited longest.
    pub fn notify_one(&self) {
        self.queue.notify(Whom::First);
    }

    /// Wakes the waiter that joined last.
    pub fn notify_last(&self) {
        self.queue.notify(Whom::Last);
    }

    /// Wakes all waiters, and completes every [`Listen`] that exists, polled or not.
    pub fn notify_all(&self) {
        self.queue.notify(Whom::All);
    }

    /// Whether anyone is waiting to be notified.
    pub fn has_waiters(&self) -> bool {
        self.queue.has_waiters()
    }

    /// How many waiters are waiting to be notified. This walks the queue.
    pub fn queue_len(&self) -> usize {
        self.queue.len()
    }
}

impl Default for Condition {
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condition")
            .field("has_waiters", &self.has_waiters())
            .finish_non_exhaustive()
    }
}
