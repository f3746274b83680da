//! The wait on a condition without a lock.

use core::ops::Deref;
use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::FusedFuture;

use super::Condition;
use crate::hooks::Site;
use crate::queue::{ConditionQueue, Gate, Listener, Source};
use crate::wait::{Wait, wait_methods};

struct Through<C>(C);

impl<C: Deref<Target = Condition>> Source for Through<C> {
    type Policy = Gate;

    fn queue(&self) -> &ConditionQueue {
        &self.0.queue
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Condition::listen`].
    ///
    /// ```
    /// use aqs::Condition;
    /// use std::pin::pin;
    ///
    /// let changed = Condition::new();
    /// let mut listen = pin!(changed.listen());
    /// assert!(!listen.as_mut().enable());
    /// changed.notify_one();
    /// assert!(listen.enable());
    /// ```
    ///
    /// The wait receives [`notify_all`](Condition::notify_all) from the moment it is made. It can
    /// receive a notification for a single waiter only after it has been polled or
    /// [enabled](Self::enable).
    ///
    /// # Cancel safety
    ///
    /// If the wait is dropped after it received a notification for a single waiter, the
    /// notification is sent again. It is not sent again if a poll or `enable` has already reported
    /// it.
    ///
    /// # Fairness
    ///
    /// Waiters are ordered by when they were first polled or enabled.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it timed out or was interrupted. A wait that has been notified
    /// can be polled again, and stays ready.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct Listen<C>
    where
        C: Deref<Target = Condition>,
    {
        #[pin]
        listener: Listener<Through<C>>,
        finished: bool,
    }
}

impl<C: Deref<Target = Condition>> Listen<C> {
    /// A wait on the condition behind any pointer, such as an `Arc`.
    #[inline]
    #[track_caller]
    pub fn new(condition: C) -> Self {
        Self::at(Site::caller(), condition)
    }

    /// As [`new`](Self::new), for a wait that the user asked for earlier.
    #[inline]
    pub(crate) fn at(site: Site, condition: C) -> Self {
        Self { listener: Listener::new(Through(condition), site), finished: false }
    }

    /// Joins the queue without being polled, and returns whether it has been notified.
    pub fn enable(self: Pin<&mut Self>) -> bool {
        self.project().listener.poll(None).is_ready()
    }
}

impl<C: Deref<Target = Condition>> Future for Listen<C> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        this.listener.poll(Some(cx.waker())).map(|()| *this.finished = true)
    }
}

impl<C: Deref<Target = Condition>> Wait for Listen<C> {
    type Kept = ();

    fn poll_give_up(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), ()>> {
        let this = self.project();
        *this.finished = true;
        Poll::Ready(if this.listener.give_up() { Ok(()) } else { Err(()) })
    }
}

impl<C: Deref<Target = Condition>> FusedFuture for Listen<C> {
    fn is_terminated(&self) -> bool {
        self.finished
    }
}

wait_methods!(plain impl[C: Deref<Target = Condition>] Listen<C>);
