//! The part of a future that waits on a condition without a lock.

use core::pin::Pin;
use core::task::{Poll, Waker};

use super::waiter::{Source, Waiter, polled_after_end};
use crate::hooks::{Site, Waiting};
use crate::policy::Request;
use crate::queue::list::{Line, Node, Purpose, Status};
use crate::queue::steps::{Broadcasts, Gate};

/// A condition's rule ignores the request.
const ANY: Request = Request::Shared(0);

pin_project_lite::pin_project! {
    pub(crate) struct Listener<S>
    where
        S: Source<Policy = Gate>,
    {
        // Only holds the node: it is never polled, and the node is never `GRANTED`.
        #[pin]
        seat: Waiter<S, Gate>,
        since: Broadcasts,
        heard: bool,
    }

    impl<S> PinnedDrop for Listener<S>
    where
        S: Source<Policy = Gate>,
    {
        fn drop(this: Pin<&mut Self>) {
            if let Some((condition, node)) = this.seat.placed() {
                condition.abandon(node);
            }
        }
    }
}

impl<S: Source<Policy = Gate>> Listener<S> {
    pub(crate) fn new(source: S, site: Site) -> Self {
        Self {
            since: source.queue().broadcasts(),
            seat: Waiter::new(source, ANY, site),
            heard: false,
        }
    }

    /// Joins the queue if need be. With no `waker`, the one stored by an earlier poll stays.
    pub(crate) fn poll(mut self: Pin<&mut Self>, waker: Option<&Waker>) -> Poll<()> {
        if self.heard {
            return Poll::Ready(());
        }
        let status = match (self.seat.placed(), waker) {
            (Some((condition, node)), Some(waker)) => {
                node.record.polled(waker);
                condition.poll_node(Line::Condition, node, waker)
            }
            (Some((_, node)), None) => node.status(),
            (None, waker) => self.as_mut().join(waker),
        };
        match status {
            Status::CONDITION => Poll::Pending,
            Status::NOTIFIED => {
                self.end(true);
                Poll::Ready(())
            }
            // A waker panicked while this was joining.
            _ => {
                self.as_mut().project().seat.restart(ANY);
                self.poll(waker)
            }
        }
    }

    fn join(self: Pin<&mut Self>, waker: Option<&Waker>) -> Status {
        if self.takes_earlier_notification() {
            return Status::NOTIFIED;
        }
        let mut this = self.project();
        let node = this.seat.as_mut().place_with(|condition, site| {
            let record = Waiting::begin(&condition.identity, ANY, site, waker);
            let waker = waker.unwrap_or(Waker::noop()).clone();
            Node::new(ANY, waker, condition.as_home(), Purpose::Notification, record)
        });
        this.seat.queue().listen(node, Some(*this.since));
        node.status()
    }

    fn takes_earlier_notification(&self) -> bool {
        let condition = self.seat.queue();
        condition.broadcasts() != self.since || condition.try_take_kept()
    }

    /// Ends the wait, and returns whether it was notified after all.
    pub(crate) fn give_up(mut self: Pin<&mut Self>) -> bool {
        if self.as_mut().poll(None).is_ready() {
            return true;
        }
        let Some((condition, node)) = self.seat.placed() else { polled_after_end() };
        condition.give_up(Line::Condition, node);
        let heard = node.status() == Status::NOTIFIED;
        self.end(heard);
        heard
    }

    fn end(self: Pin<&mut Self>, heard: bool) {
        let this = self.project();
        *this.heard = heard;
        this.seat.end();
    }
}
