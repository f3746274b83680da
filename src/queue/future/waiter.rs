//! The part of an acquiring future that holds its node.

use core::mem;
use core::pin::Pin;
use core::ptr::NonNull;
use core::task::{Poll, Waker, ready};

use crate::policy::{Policy, Rejection, Request};
use crate::queue::Queue;
use crate::queue::list::{Line, Node, NodeRef, Status, Word};
use crate::queue::steps::{Attempt, Hold};
use crate::queue::turn::finally;

/// Whatever keeps a queue alive for a waiter. It may name another queue each time it is asked.
pub(crate) trait Source {
    type Policy: Policy;

    fn queue(&self) -> &Queue<Self::Policy>;
}

/// The source and the grant, which the caller must release; or why there is no grant.
pub(crate) type Outcome<S> = Result<(S, Hold), Rejection>;

/// While the node is linked, nothing here is written or borrowed mutably: others point into
/// `stage`, and the queue may be borrowed from `source`.
///
/// `P` is a parameter so that a wait which names it is covariant in `S`.
pub(crate) struct Waiter<S: Source<Policy = P>, P: Policy = <S as Source>::Policy> {
    /// `None` once the wait is over.
    source: Option<S>,
    stage: Stage<P>,
}

enum Stage<P> {
    Fresh(Request),
    /// `queue` is the answer that `source` gave, kept so that the node leaves where it joined.
    Placed {
        queue: NonNull<Queue<P>>,
        node: Node,
    },
}

// SAFETY: the node holds a waker and plain data, and is shared by the queue's own protocol. `queue`
// stands for a `&Queue`, which may cross threads if the policy is `Sync`.
unsafe impl<S: Source<Policy = P> + Send, P: Policy + Sync> Send for Waiter<S, P> {}
// SAFETY: no public `&self` method of a wait reaches the node or the queue, only `source`.
unsafe impl<S: Source<Policy = P> + Sync, P: Policy> Sync for Waiter<S, P> {}

impl<S: Source> Waiter<S> {
    #[inline]
    pub(crate) const fn new(source: S, request: Request) -> Self {
        Self { source: Some(source), stage: Stage::Fresh(request) }
    }

    /// `None` once the wait is over.
    #[inline]
    pub(crate) const fn source(&self) -> Option<&S> {
        self.source.as_ref()
    }

    /// Whether it has yet to queue, and a poll would end it without doing so.
    pub(crate) fn ends_at_once(&self) -> bool {
        matches!(self.stage, Stage::Fresh(request) if self.queue().settles_at_once(request))
    }

    /// Always inlined, so that an uncontended grant reaches its guard in registers.
    #[inline(always)]
    pub(crate) fn poll(mut self: Pin<&mut Self>, waker: &Waker) -> Poll<Outcome<S>> {
        let result = match (&self.source, &self.stage) {
            (Some(source), &Stage::Fresh(request)) => {
                let queue = source.queue();
                match queue.acquire_uncontended(request) {
                    Ok(hold) => return Poll::Ready(Ok((self.end(), hold))),
                    Err(word) => {
                        let queue = NonNull::from(queue);
                        ready!(self.as_mut().poll_contended(queue, request, word, waker))
                    }
                }
            }
            _ => ready!(self.poll_placed(waker)),
        };
        Poll::Ready(self.finish(result))
    }

    #[inline(never)]
    fn poll_contended(
        self: Pin<&mut Self>,
        queue: NonNull<Queue<S::Policy>>,
        request: Request,
        word: Word,
        waker: &Waker,
    ) -> Poll<Result<Hold, Rejection>> {
        // SAFETY: borrowed from `source`, which is pinned and is not touched until `end`.
        let queue = unsafe { queue.as_ref() };
        let blocked_on = match queue.acquire_contended(request, word) {
            Attempt::Granted(hold) => return Poll::Ready(Ok(hold)),
            Attempt::Rejected(reason) => return Poll::Ready(Err(reason)),
            Attempt::Wait(word) => Some(word),
            Attempt::Enlist => None,
        };
        let node = self.place(queue.into(), Node::new(request, waker.clone(), Node::NO_LOCK));
        match blocked_on {
            Some(word) => queue.join(node, request, word),
            None => queue.enlist(node),
        }
        result_of(node, node.status())
    }

    #[inline]
    fn poll_placed(&self, waker: &Waker) -> Poll<Result<Hold, Rejection>> {
        let Some((queue, node)) = self.placed() else { polled_after_end() };
        result_of(node, queue.poll_node(Line::Acquiring, node, waker))
    }

    /// Ends the wait. Returns `None` if there is no outcome to be had without waiting longer.
    pub(crate) fn give_up(self: Pin<&mut Self>) -> Option<Outcome<S>> {
        let queue = self.queue();
        let result = match (&self.stage, self.placed()) {
            (&Stage::Fresh(request), _) => match queue.try_acquire(request) {
                Attempt::Granted(hold) => Some(Ok(hold)),
                Attempt::Rejected(reason) => Some(Err(reason)),
                Attempt::Wait(_) | Attempt::Enlist => None,
            },
            (_, placed) => placed.and_then(|(queue, node)| {
                queue.give_up(Line::Acquiring, node);
                let status = node.status();
                (status != Status::UNLINKED).then(|| ended(node, status))
            }),
        };
        let source = self.end();
        result.map(|result| result.map(|hold| (source, hold)))
    }

    #[inline(always)]
    fn finish(self: Pin<&mut Self>, result: Result<Hold, Rejection>) -> Outcome<S> {
        let source = self.end();
        result.map(|hold| (source, hold))
    }

    /// The node, if any, must be unlinked. It stays, so that no waker is dropped before the grant
    /// has a guard.
    #[inline]
    pub(super) fn end(self: Pin<&mut Self>) -> S {
        // SAFETY: the node does not move. `source` is pinned only while `queue` is in use, and that
        // is never read once `source` is `None`.
        unsafe { self.get_unchecked_mut() }.source.take().unwrap_or_else(|| polled_after_end())
    }

    /// The queue that the node was placed for, or else the one that the source names now.
    #[inline]
    pub(super) fn queue(&self) -> &Queue<S::Policy> {
        match (&self.source, &self.stage) {
            (None, _) => polled_after_end(),
            (Some(source), Stage::Fresh(_)) => source.queue(),
            // SAFETY: borrowed from `source`, which is pinned and has not been touched since.
            (Some(_), Stage::Placed { queue, .. }) => unsafe { queue.as_ref() },
        }
    }

    /// The node and its queue, if there is a node and the wait is not over.
    #[inline]
    pub(super) fn placed(&self) -> Option<(&Queue<S::Policy>, NodeRef)> {
        let (Some(_), Stage::Placed { node, .. }) = (&self.source, &self.stage) else {
            return None;
        };
        // SAFETY: nodes are placed only through a `Pin`, and `drop` upholds *linked means alive*.
        Some((self.queue(), unsafe { NodeRef::new(node) }))
    }

    /// Pins a node here for the queue that the source names. There must be none yet.
    pub(super) fn place_with(
        self: Pin<&mut Self>,
        make: impl FnOnce(&Queue<S::Policy>) -> Node,
    ) -> NodeRef {
        let queue = self.queue();
        let (node, queue) = (make(queue), NonNull::from(queue));
        self.place(queue, node)
    }

    /// The stage must be `Fresh`, which has nothing to drop, so the node is built where it stays.
    #[inline(always)]
    fn place(self: Pin<&mut Self>, queue: NonNull<Queue<S::Policy>>, node: Node) -> NodeRef {
        debug_assert!(matches!(self.stage, Stage::Fresh(_)));
        // SAFETY: nothing that is pinned is overwritten or moved.
        let stage = unsafe { &mut self.get_unchecked_mut().stage };
        mem::forget(mem::replace(stage, Stage::Placed { queue, node }));
        let Stage::Placed { node, .. } = &*stage else { unreachable!() };
        // SAFETY: the node is pinned from here on, and `drop` upholds *linked means alive*.
        unsafe { NodeRef::new(node) }
    }

    /// Starts over with `request`. The node must be unlinked, and hold no grant.
    pub(super) fn restart(self: Pin<&mut Self>, request: Request) {
        // SAFETY: the node is dropped in place, and nobody points to it.
        unsafe { self.get_unchecked_mut() }.stage = Stage::Fresh(request);
    }

    #[inline(never)]
    fn abandon(&self) {
        let Some((queue, node)) = self.placed() else { return };
        let give_back = move || {
            if node.status() == Status::GRANTED {
                queue.release(Hold::new(node.request()));
            }
        };
        finally(move || queue.cancel(Line::Acquiring, node), give_back);
    }
}

impl<S: Source<Policy = P>, P: Policy> Drop for Waiter<S, P> {
    #[inline]
    fn drop(&mut self) {
        if self.source.is_some() {
            self.abandon();
        }
    }
}

#[inline]
fn result_of(node: NodeRef, status: Status) -> Poll<Result<Hold, Rejection>> {
    if status.is_linked() { Poll::Pending } else { Poll::Ready(ended(node, status)) }
}

#[inline]
fn ended(node: NodeRef, status: Status) -> Result<Hold, Rejection> {
    if status == Status::GRANTED { Ok(Hold::new(node.request())) } else { Err(node.rejection()) }
}

#[cold]
pub(super) fn polled_after_end() -> ! {
    panic!("a wait was polled after it had finished")
}
