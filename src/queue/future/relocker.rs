//! The part of a future that gives up a lock, waits on a condition, and takes the lock back.

use core::mem;
use core::pin::Pin;
use core::task::{Poll, Waker, ready};

use super::waiter::{Outcome, Source, Waiter, polled_after_end};
use crate::hooks::{Held, Site, Waiting};
use crate::policy::Request;
use crate::queue::list::{Line, Node, Purpose, Status, Whom};
use crate::queue::steps::{ConditionQueue, Hold};
use crate::unwind::finally;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Not polled yet, so the lock is still held.
    Holding,
    /// The node has joined the condition's queue, and may have been taken out of it since.
    Listening,
    /// Waiting for the lock, with the notification that it took, if any.
    Relocking(Option<Whom>),
    Done,
}

pin_project_lite::pin_project! {
    /// One node serves for both queues, which is what lets a signal move it.
    pub(crate) struct Relocker<'c, S>
    where
        S: Source,
    {
        #[pin]
        waiter: Waiter<S>,
        condition: &'c ConditionQueue,
        request: Request,
        // Ended when the lock is released.
        held: Held,
        phase: Phase,
    }

    impl<S> PinnedDrop for Relocker<'_, S>
    where
        S: Source,
    {
        fn drop(this: Pin<&mut Self>) {
            this.abandon();
        }
    }
}

impl<'c, S: Source> Relocker<'c, S> {
    /// Takes over the hold that `request` has on `lock`.
    pub(crate) const fn new(
        condition: &'c ConditionQueue,
        lock: S,
        request: Request,
        held: Held,
        site: Site,
    ) -> Self {
        Self {
            waiter: Waiter::new(lock, request, site),
            condition,
            request,
            held,
            phase: Phase::Holding,
        }
    }

    pub(crate) const fn site(&self) -> Site {
        self.waiter.site()
    }

    pub(crate) fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    /// Gives the lock back, and whether the wait was notified.
    pub(crate) fn poll(mut self: Pin<&mut Self>, waker: &Waker) -> Poll<(Outcome<S>, bool)> {
        if self.phase == Phase::Holding {
            self.as_mut().join_and_unlock(waker);
        }
        if self.phase == Phase::Listening {
            let Some((_, node)) = self.waiter.placed() else { polled_after_end() };
            if self.condition.poll_node(Line::Condition, node, waker) == Status::CONDITION {
                node.record.polled(waker);
                return Poll::Pending;
            }
            self.as_mut().start_relocking();
        }
        let Phase::Relocking(notification) = self.phase else { polled_after_end() };
        let this = self.project();
        let outcome = ready!(this.waiter.poll(waker));
        *this.phase = Phase::Done;
        if let (Err(_), Some(whom)) = (&outcome, notification) {
            this.condition.forward(whom);
        }
        Poll::Ready((outcome, notification.is_some()))
    }

    /// As [`poll`](Self::poll), but waits for no notification that has not been sent already.
    pub(crate) fn poll_give_up(self: Pin<&mut Self>, waker: &Waker) -> Poll<(Outcome<S>, bool)> {
        match (self.phase, self.waiter.placed()) {
            (Phase::Holding, _) => {
                let this = self.project();
                *this.phase = Phase::Done;
                this.held.end();
                return Poll::Ready((Ok((this.waiter.end(), Hold::new(*this.request))), false));
            }
            (Phase::Listening, Some((_, node))) => self.condition.give_up(Line::Condition, node),
            _ => {}
        }
        self.poll(waker)
    }

    /// Joining comes first, so that whoever gets the lock next finds this waiter.
    fn join_and_unlock(self: Pin<&mut Self>, waker: &Waker) {
        let mut this = self.project();
        let condition = *this.condition;
        let request = *this.request;
        let node = this.waiter.as_mut().place_with(|lock, site| {
            let record = Waiting::begin(&condition.identity, request, site, Some(waker))
                .then_for(&lock.identity);
            Node::new(request, waker.clone(), lock.as_home(), Purpose::Grant, record)
        });
        this.held.end();
        *this.phase = Phase::Listening;
        finally(
            || condition.listen(node, None),
            || this.waiter.queue().release(Hold::new(request)),
        );
    }

    /// The node must have left the condition's queue.
    fn start_relocking(self: Pin<&mut Self>) {
        let Some((_, node)) = self.waiter.placed() else { polled_after_end() };
        let this = self.project();
        let status = node.status();
        *this.phase = Phase::Relocking((status != Status::UNLINKED).then(|| node.notified_as()));
        // Otherwise a signal has moved it to the lock's queue.
        if matches!(status, Status::NOTIFIED | Status::UNLINKED) {
            this.waiter.restart(*this.request);
        }
    }

    /// Leaves the condition's queue. The `Waiter`, dropped next, leaves the lock's.
    fn abandon(mut self: Pin<&mut Self>) {
        self.as_mut().project().held.end();
        let phase = mem::replace(self.as_mut().project().phase, Phase::Done);
        match (phase, self.waiter.placed()) {
            (Phase::Holding, _) => self.waiter.queue().release(Hold::new(self.request)),
            (Phase::Listening, Some((_, node))) => self.condition.abandon(node),
            (Phase::Relocking(Some(whom)), _) => self.condition.forward(whom),
            _ => {}
        }
    }
}
