//! The wait for a turn that is held from inside the queue, where a lease can still end it.

use core::pin::Pin;
use core::task::{Context, Poll, Waker};
use core::time::Duration;

use super::{Guard, Handle};
use crate::hooks::Site;
use crate::policy::{Rejection, Request};
pub(crate) use crate::queue::Absence;
use crate::queue::{Queue, Source, Waiter};

/// A handle that keeps a sum of what its waiters want, and must leave out those who are set aside.
pub(crate) trait Tally: Handle {
    /// It runs as the queue's owner, so it must be brief and run nobody else's code.
    fn note_absence(&self, request: Request, absence: Absence);

    /// Sets aside whoever is overdue, for a caller that will not queue. Returns whether anyone was.
    #[inline]
    fn clear_way_for(&self, request: Request) -> bool {
        let queue = self.queue();
        queue.is_leased()
            && queue.clear_way_for(request, &|request, absence| self.note_absence(request, absence))
    }
}

struct Tallied<H>(H);

impl<H: Tally> Source for Tallied<H> {
    type Policy = H::Policy;

    fn queue(&self) -> &Queue<H::Policy> {
        self.0.queue()
    }

    fn report(&self, request: Request, absence: Absence) {
        self.0.note_absence(request, absence);
    }
}

pin_project_lite::pin_project! {
    /// An [`Acquire`](super::Acquire) that gives no guard: the turn lasts until this is dropped.
    /// It spends no budget.
    pub(crate) struct Turn<H>
    where
        H: Tally,
    {
        #[pin]
        waiter: Waiter<Tallied<H>>,
    }
}

impl<H: Tally> Turn<H> {
    pub(crate) const fn new(handle: H, request: Request, site: Site) -> Self {
        Self { waiter: Waiter::new(Tallied(handle), request, site) }
    }

    /// Ready for as long as it has the turn. It must be polled whenever its task is woken, and one
    /// that was polled too late is pending again.
    pub(crate) fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Rejection>> {
        self.project().waiter.poll_in_place(cx.waker())
    }

    /// The waker with which to wait for something else while it has the turn, if not `task` itself.
    /// Under leases, it must be polled within a lease of each wake to keep the turn.
    pub(crate) fn relay(&self, task: &Waker) -> Option<Waker> {
        self.waiter.relay(task)
    }

    /// Has diagnostics count it as neglected only from `delay` hence.
    pub(crate) fn expect_to_act_in(&self, delay: Duration) {
        if self.waiter.source().is_some_and(|source| !source.queue().is_leased()) {
            self.waiter.record_due_in(delay);
        }
    }

    /// Ends the wait, with the turn if it has that or can have it now.
    pub(crate) fn give_up(self: Pin<&mut Self>) -> Option<Result<Guard<H>, Rejection>> {
        let outcome = self.project().waiter.give_up()?;
        Some(outcome.map(|(Tallied(handle), hold)| Guard::new(handle, hold)))
    }
}
