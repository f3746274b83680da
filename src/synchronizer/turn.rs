//! The wait for a turn that is held from inside the queue, where a lease can still end it.

use core::pin::Pin;
use core::task::{Context, Poll};
use core::time::Duration;

use super::Handle;
use crate::policy::{LEASE_NANOS, Rejection, Request};
use crate::queue::{Lapse, Queue, Source, Waiter};

/// A handle that keeps a sum of what its waiters want, and must leave out those who are set aside.
pub(crate) trait Tally: Handle {
    /// It runs as the queue's owner, so it must be brief and run nobody else's code.
    fn lapse(&self, request: Request, lapse: Lapse);

    /// Sets aside whoever is overdue, for a caller that will not queue. Returns whether anyone was.
    fn patrol(&self, request: Request) -> bool {
        let queue = self.queue();
        queue.is_leased() && queue.patrol(request, &|request, lapse| self.lapse(request, lapse))
    }
}

struct Tallied<H>(H);

impl<H: Tally> Source for Tallied<H> {
    type Policy = H::Policy;

    fn queue(&self) -> &Queue<H::Policy> {
        self.0.queue()
    }

    fn report(&self, request: Request, lapse: Lapse) {
        self.0.lapse(request, lapse);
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
    pub(crate) const fn new(handle: H, request: Request) -> Self {
        Self { waiter: Waiter::new(Tallied(handle), request) }
    }

    /// Ready for as long as it has the turn. It must be polled whenever its task is woken, and one
    /// that was polled too late is pending again.
    ///
    /// `due_in` is how soon its holder means to act. Its lease then runs from that time.
    pub(crate) fn poll(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        due_in: Option<Duration>,
    ) -> Poll<Result<(), Rejection>> {
        let nanos = |due_in: Duration| u64::try_from(due_in.as_nanos()).unwrap_or(u64::MAX);
        let due_in = due_in.map(|due_in| nanos(due_in).max(LEASE_NANOS));
        self.project().waiter.poll_in_place(cx.waker(), due_in)
    }

    /// Ends the wait, and runs `act` if it has the turn or can have it now.
    pub(crate) fn give_up<R>(
        self: Pin<&mut Self>,
        act: impl FnOnce() -> R,
    ) -> Option<Result<R, Rejection>> {
        let outcome = self.project().waiter.give_up()?;
        let grant =
            super::Guard::from_outcome(outcome.map(|(Tallied(handle), hold)| (handle, hold)));
        Some(grant.map(|_turn| act()))
    }
}
