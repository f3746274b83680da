//! Waking a task, with no data and no lock.

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::fmt;
use core::pin::Pin;

use crate::hooks::Kind;
use crate::wait::wrap_wait;
use crate::{Condition, Listen};

/// Wakes one waiting task, or all of them. If no task is waiting, it can keep one notification for
/// the next task that waits.
///
/// ```
/// use aqs::Notify;
///
/// static WORK: Notify = Notify::new();
///
/// # #[tokio::main] async fn main() {
/// let worker = tokio::spawn(async { WORK.notified().await });
/// WORK.notify_one(); // Heard whether or not the worker is waiting yet.
/// worker.await.unwrap();
/// # }
/// ```
///
/// It has the API of `tokio::sync::Notify`. Whatever a thread did before it sent a notification is
/// visible to the tasks that receive the notification.
pub struct Notify {
    pub(crate) condition: Condition,
}

impl Notify {
    /// A `Notify` with no notification kept.
    #[inline]
    #[track_caller]
    pub const fn new() -> Self {
        Self { condition: Condition::latching().known_as(Kind::Notify) }
    }

    /// tokio's spelling of [`new`](Self::new).
    #[inline]
    #[track_caller]
    pub const fn const_new() -> Self {
        Self::new()
    }

    /// Waits for a notification.
    ///
    /// The wait receives [`notify_waiters`](Self::notify_waiters) from the moment it is made. It
    /// can receive `notify_one` or `notify_last` only after it has joined the queue, which happens
    /// when it is first polled or [enabled](Notified::enable).
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. If [`notify_one`](Self::notify_one) or
    /// [`notify_last`](Self::notify_last) had chosen this wait, the notification is sent again in
    /// the same way. It is not sent again if a poll or `enable` has already reported it.
    ///
    /// # Fairness
    ///
    /// Waiters are ordered by when they were first polled or enabled.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it timed out or was interrupted. A wait that has been notified
    /// can be polled again, and stays ready.
    #[inline]
    #[track_caller]
    pub fn notified(&self) -> Notified<'_> {
        Notified { wait: self.condition.listen() }
    }

    /// As [`notified`](Self::notified), with a wait that owns the `Arc`. Its cancel safety,
    /// fairness and panics are the same.
    #[cfg(feature = "alloc")]
    #[inline]
    #[track_caller]
    pub fn notified_owned(self: Arc<Self>) -> OwnedNotified {
        OwnedNotified { wait: Listen::new(OwnedCondition(self)) }
    }

    /// Wakes the task that has waited longest. If no task is waiting, the notification is kept, and
    /// the next wait passes at once. At most one notification is kept.
    #[inline]
    pub fn notify_one(&self) {
        self.condition.notify_one();
    }

    /// As [`notify_one`](Self::notify_one), for the task that joined last.
    #[inline]
    pub fn notify_last(&self) {
        self.condition.notify_last();
    }

    /// Completes every wait that exists, even a wait that has not been polled yet. No notification
    /// is kept for later waits.
    #[inline]
    pub fn notify_waiters(&self) {
        self.condition.notify_all();
    }
}

impl Default for Notify {
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Notify {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_waiters = self.condition.has_waiters();
        f.debug_struct("Notify").field("has_waiters", &has_waiters).finish_non_exhaustive()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Notify::notified`], which states its cancel safety, fairness and
    /// panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct Notified<'a> {
        #[pin]
        wait: Listen<&'a Condition>,
    }
}

wrap_wait!(impl['a] Notified<'a> => (), |_, ()| ());

impl Notified<'_> {
    /// Joins the queue without being polled, and returns whether the wait has been notified.
    ///
    /// Call this before you check for work. Otherwise, two notifications that come between your
    /// check and your first poll merge into the one that is kept, and only one task wakes.
    ///
    /// ```
    /// use std::pin::pin;
    ///
    /// let notify = aqs::Notify::new();
    /// let (mut first, mut second) = (pin!(notify.notified()), pin!(notify.notified()));
    /// assert!(!first.as_mut().enable() && !second.as_mut().enable());
    /// notify.notify_one();
    /// notify.notify_one();
    /// assert!(first.enable() && second.enable());
    /// ```
    #[inline]
    pub fn enable(self: Pin<&mut Self>) -> bool {
        self.project().wait.enable()
    }
}

#[cfg(feature = "alloc")]
struct OwnedCondition(Arc<Notify>);

#[cfg(feature = "alloc")]
impl core::ops::Deref for OwnedCondition {
    type Target = Condition;

    #[inline]
    fn deref(&self) -> &Condition {
        &self.0.condition
    }
}

#[cfg(feature = "alloc")]
pin_project_lite::pin_project! {
    /// A [`Notified`] that owns an `Arc` of its [`Notify`]. [`Notify::notified`] states its cancel
    /// safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedNotified {
        #[pin]
        wait: Listen<OwnedCondition>,
    }
}

#[cfg(feature = "alloc")]
wrap_wait!(impl[] OwnedNotified => (), |_, ()| ());

#[cfg(feature = "alloc")]
impl OwnedNotified {
    /// As [`Notified::enable`].
    #[inline]
    pub fn enable(self: Pin<&mut Self>) -> bool {
        self.project().wait.enable()
    }
}
