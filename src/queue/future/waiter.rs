//! The part of an acquiring future that holds its node.

use core::marker::PhantomData;
use core::mem;
use core::pin::Pin;
use core::ptr::NonNull;
use core::task::{Poll, Waker, ready};

use crate::hooks::{Site, Waiting};
use crate::policy::{Policy, Rejection, Request};
use crate::queue::list::{Ending, Line, Node, NodeRef, Purpose, Status, Word};
use crate::queue::steps::{Attempt, Hold};
use crate::queue::turn::Busy;
use crate::queue::{Absence, Queue};
use crate::runtime::OneYield;
use crate::unwind::finally;

/// Whatever keeps a queue alive for a waiter. It may name another queue each time it is asked.
pub(crate) trait Source {
    type Policy: Policy;

    fn queue(&self) -> &Queue<Self::Policy>;

    /// Hears of any waiter that this one sets aside, and of the end of its own absence. It may run
    /// as the queue's owner.
    fn report(&self, _: Request, _: Absence) {}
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
    site: Site,
}

enum Stage<P> {
    Fresh(Request, OneYield),
    /// The node's home is the queue that `source` named, kept so that it leaves where it joined.
    Placed {
        node: Node,
        _home: PhantomData<NonNull<Queue<P>>>,
    },
}

// SAFETY: the node holds a waker and plain data, and is shared by the queue's own protocol. Its lease
// may cross threads by *one ledger, one queue*. Its home stands for a `&Queue`, which may do so if the
// policy is `Sync`.
unsafe impl<S: Source<Policy = P> + Send, P: Policy + Sync> Send for Waiter<S, P> {}
// SAFETY: no public `&self` method of a wait reaches the node or the queue, only `source`.
unsafe impl<S: Source<Policy = P> + Sync, P: Policy> Sync for Waiter<S, P> {}

impl<S: Source> Waiter<S> {
    #[inline]
    pub(crate) const fn new(source: S, request: Request, site: Site) -> Self {
        Self { source: Some(source), stage: Stage::Fresh(request, OneYield::UNUSED), site }
    }

    #[inline]
    pub(crate) const fn site(&self) -> Site {
        self.site
    }

    /// `None` once the wait is over.
    #[inline]
    pub(crate) const fn source(&self) -> Option<&S> {
        self.source.as_ref()
    }

    #[inline]
    pub(crate) fn has_joined(&self) -> bool {
        self.placed().is_some()
    }

    /// Takes its one yield, if it has yet to queue and a poll would end it without doing so.
    pub(crate) fn take_yield(self: Pin<&mut Self>) -> bool {
        let Stage::Fresh(request, _) = self.stage else { return false };
        if !self.queue().settles_at_once(request) {
            return false;
        }
        // SAFETY: a `Fresh` stage has no node, so *linked means alive* has nothing to protect yet.
        let stage = unsafe { &mut self.get_unchecked_mut().stage };
        let Stage::Fresh(_, one_yield) = stage else { unreachable!() };
        one_yield.take()
    }

    /// Always inlined, so that an uncontended grant reaches its guard in registers.
    #[inline(always)]
    pub(crate) fn poll(mut self: Pin<&mut Self>, waker: &Waker) -> Poll<Outcome<S>> {
        let result = match (&self.source, &self.stage) {
            (Some(source), &Stage::Fresh(request, _)) => {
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
        mut self: Pin<&mut Self>,
        queue: NonNull<Queue<S::Policy>>,
        request: Request,
        word: Word,
        waker: &Waker,
    ) -> Poll<Result<Hold, Rejection>> {
        // SAFETY: as for *home*, which it is about to be: `source` has just named it.
        let queue = unsafe { queue.as_ref() };
        let blocked_on = match queue.acquire_contended(request, word) {
            Attempt::Granted(hold) => return Poll::Ready(Ok(hold)),
            Attempt::Rejected(reason) => return Poll::Ready(Err(reason)),
            Attempt::Wait(word) => Some(word),
            Attempt::Enlist => None,
        };
        let record = Waiting::begin(&queue.identity, request, self.site, Some(waker));
        let node = Node::new(request, waker.clone(), queue.as_home(), Purpose::Grant, record);
        let node = self.as_mut().place(node);
        match blocked_on {
            _ if queue.is_leased() => {
                let status = queue.join_leased(node, blocked_on, waker, &self.reporter());
                return result_of(queue, node, status);
            }
            Some(word) => queue.join(node, request, word),
            None => queue.enlist(node),
        }
        result_of(queue, node, node.status())
    }

    #[inline(always)]
    fn poll_placed(&self, waker: &Waker) -> Poll<Result<Hold, Rejection>> {
        let Some((queue, node)) = self.placed() else { polled_after_end() };
        let status = match (node.status(), node.lease().is_some()) {
            (Status::GRANTED, false) => Status::GRANTED,
            (_, false) => queue.poll_node(Line::Acquiring, node, waker),
            (_, true) => self.poll_leased(node, Some(waker)),
        };
        if !status.is_over() {
            node.record.polled(waker);
        }
        result_of(queue, node, status)
    }

    /// As [`poll`](Self::poll), but a grant stays in the node until the wait is dropped or gives
    /// up. Under leases it stays an offer, which this keeps only while it is polled in time.
    #[cfg(feature = "std")]
    pub(crate) fn poll_in_place(
        mut self: Pin<&mut Self>,
        waker: &Waker,
    ) -> Poll<Result<(), Rejection>> {
        let fresh = if let Stage::Fresh(request, _) = self.stage { Some(request) } else { None };
        if let Some(request) = fresh {
            self.as_mut().place_with(|queue, site| {
                let record = Waiting::begin(&queue.identity, request, site, Some(waker));
                Node::new(request, waker.clone(), queue.as_home(), Purpose::Turn, record)
            });
        }
        let Some((queue, node)) = self.placed() else { polled_after_end() };
        match fresh {
            Some(_) if queue.is_leased() => {
                _ = queue.join_leased(node, None, waker, &self.reporter())
            }
            Some(request) => queue.join_unjudged(node, request),
            None if node.lease().is_some() => _ = self.poll_leased(node, Some(waker)),
            None => _ = queue.poll_node(Line::Acquiring, node, waker),
        }
        node.record.polled(waker);
        match node.status() {
            Status::OFFERED => Poll::Ready(Ok(())),
            status => result_of(queue, node, status).map_ok(drop),
        }
    }

    /// Records that a grant which stays in the node is of no use until `delay` hence.
    #[cfg(feature = "std")]
    #[inline]
    pub(crate) fn record_due_in(&self, delay: core::time::Duration) {
        if let Some((_, node)) = self.placed() {
            node.record.due_in(delay);
        }
    }

    /// Under leases, the waker with which to wait for something else while keeping an offer. This
    /// must be polled after each of its wakes.
    #[cfg(feature = "std")]
    pub(crate) fn relay(&self, task: &Waker) -> Option<Waker> {
        Some(self.placed()?.1.lease()?.relay(task))
    }

    #[inline(never)]
    fn poll_leased(&self, node: NodeRef, waker: Option<&Waker>) -> Status {
        self.queue().poll_leased(node, waker, &self.reporter())
    }

    #[inline]
    fn reporter(&self) -> impl Fn(Request, Absence) {
        |request, absence| self.source.iter().for_each(|source| source.report(request, absence))
    }

    /// Gives back the lease, if there is one. The node must be unlinked for good.
    #[inline]
    fn leave_ledger(&self, node: NodeRef) {
        if node.lease().is_some() {
            self.queue().end_lease(node, &self.reporter());
        }
    }

    /// Ends the wait. Returns `None` if there is no outcome to be had without waiting longer.
    pub(crate) fn give_up(self: Pin<&mut Self>) -> Option<Outcome<S>> {
        let queue = self.queue();
        let result = match (&self.stage, self.placed()) {
            (&Stage::Fresh(request, _), _) => match queue.try_acquire(request, &self.reporter()) {
                Attempt::Granted(hold) => Some(Ok(hold)),
                Attempt::Rejected(reason) => Some(Err(reason)),
                Attempt::Wait(_) | Attempt::Enlist => None,
            },
            (_, placed) => placed.and_then(|(queue, node)| {
                if node.lease().is_some() {
                    self.poll_leased(node, None);
                }
                queue.give_up(Line::Acquiring, node);
                self.leave_ledger(node);
                node.record.left(&queue.identity);
                let status = node.status();
                (status != Status::UNLINKED).then(|| ended(queue, node, status))
            }),
        };
        let source = self.end();
        result.map(|result| result.map(|hold| (source, hold)))
    }

    #[inline]
    fn finish(self: Pin<&mut Self>, result: Result<Hold, Rejection>) -> Outcome<S> {
        let source = self.end();
        result.map(|hold| (source, hold))
    }

    /// The node, if any, must be unlinked. It stays, so that no waker is dropped before the grant
    /// has a guard.
    #[inline]
    pub(super) fn end(self: Pin<&mut Self>) -> S {
        // SAFETY: the node does not move. `source` may, since *home* asks for it only until the wait
        // ends: the pointer is never followed once `source` is `None`.
        let this = unsafe { self.get_unchecked_mut() };
        if let Stage::Placed { node, .. } = &mut this.stage {
            node.record.end();
        }
        this.source.take().unwrap_or_else(|| polled_after_end())
    }

    /// The queue that the node was placed for, or else the one that the source names now.
    #[inline]
    pub(super) fn queue(&self) -> &Queue<S::Policy> {
        match (&self.source, &self.stage) {
            (None, _) => polled_after_end(),
            (Some(source), Stage::Fresh(..)) => source.queue(),
            // SAFETY: by *home*, and `place` was given a node whose home is a `Queue<P>`.
            (Some(_), Stage::Placed { node, .. }) => unsafe { node.home.cast().as_ref() },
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
        make: impl FnOnce(&Queue<S::Policy>, Site) -> Node,
    ) -> NodeRef {
        let queue = self.queue();
        let node = make(queue, self.site);
        assert!(node.home == queue.as_home());
        self.place(node)
    }

    /// The stage must be `Fresh`, which has nothing to drop, so the node is built where it stays.
    /// Its home must be the queue that `source` has just named.
    #[inline]
    fn place(self: Pin<&mut Self>, node: Node) -> NodeRef {
        debug_assert!(matches!(self.stage, Stage::Fresh(..)));
        // SAFETY: a `Fresh` stage has no node, so *linked means alive* has nothing to protect yet.
        let stage = unsafe { &mut self.get_unchecked_mut().stage };
        mem::forget(mem::replace(stage, Stage::Placed { node, _home: PhantomData }));
        let Stage::Placed { node, .. } = &*stage else { unreachable!() };
        // SAFETY: the node is pinned from here on, and `drop` upholds *linked means alive*.
        unsafe { NodeRef::new(node) }
    }

    /// Starts over with `request`. The node must be unlinked, and hold no grant.
    pub(super) fn restart(self: Pin<&mut Self>, request: Request) {
        // SAFETY: the node is dropped in place, and is unlinked, as *linked means alive* asks.
        unsafe { self.get_unchecked_mut() }.stage = Stage::Fresh(request, OneYield::UNUSED);
    }

    #[inline(never)]
    fn abandon(&self) {
        let Some((queue, node)) = self.placed() else { return };
        if let Err(busy) = queue.try_slip_out(node) {
            self.abandon_slowly(queue, node, busy);
        }
        node.record.left(&queue.identity);
    }

    #[inline(never)]
    fn abandon_slowly(
        &self,
        queue: &Queue<S::Policy>,
        node: NodeRef,
        busy: Option<Busy<'_, S::Policy>>,
    ) {
        let release = move || {
            if node.status() == Status::GRANTED {
                queue.release(Hold::new(node.request()));
            }
        };
        let give_back = move || finally(release, move || self.leave_ledger(node));
        finally(move || queue.cancel(Line::Acquiring, node, busy), give_back);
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
fn result_of<P: Policy>(
    queue: &Queue<P>,
    node: NodeRef,
    status: Status,
) -> Poll<Result<Hold, Rejection>> {
    if status.is_over() { Poll::Ready(ended(queue, node, status)) } else { Poll::Pending }
}

#[inline]
fn ended<P: Policy>(queue: &Queue<P>, node: NodeRef, status: Status) -> Result<Hold, Rejection> {
    if status != Status::GRANTED {
        Err(node.rejection())
    } else if queue.policy.revokes(queue.state(), node.request()) {
        Err(revoke(queue, node))
    } else {
        Ok(Hold::new(node.request()))
    }
}

#[cold]
fn revoke<P: Policy>(queue: &Queue<P>, node: NodeRef) -> Rejection {
    // First, so that if a waker panics in the release, the drop does not release it again.
    let _ = node.end(Ending::Rejected(Rejection::Closed), false);
    queue.release(Hold::new(node.request()));
    Rejection::Closed
}

#[cold]
pub(super) fn polled_after_end() -> ! {
    panic!("a wait was polled after it had finished")
}
