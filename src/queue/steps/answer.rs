//! What a wait with a lease does at each poll, always as the owner: so collecting an offer cannot
//! race a patrol that takes it back.

use core::task::Waker;

use crate::policy::{Policy, Request};
use crate::queue::Queue;
use crate::queue::list::{Lease, NodeRef, Status, now};
use crate::queue::turn::{Dispatcher, Lapse, Patrol};

/// What a poll brings along.
pub struct Answer<'a> {
    /// `None` if the wait is about to give up.
    pub waker: Option<&'a Waker>,
    /// It expects to be woken for other reasons within so many nanoseconds.
    pub due_in: Option<u64>,
    pub report: &'a dyn Fn(Request, Lapse),
}

impl<P: Policy> Queue<P> {
    /// Links the caller's new node, and sets its alarm.
    #[inline(never)]
    pub(in crate::queue) fn join_leased(&self, node: NodeRef, lease: &Lease, waker: &Waker) {
        let rings_at = lease.rings_at();
        self.take().run(Some(node), |dispatcher| dispatcher.admit(node, true));
        if !node.status().is_over() {
            lease.set_alarm(rings_at, waker);
        }
    }

    /// Collects the node's offer. Failing that, it renews the lease, in the node's old place if it
    /// was set aside, and patrols. Returns the status.
    #[inline(never)]
    pub(in crate::queue) fn answer(
        &self,
        node: NodeRef,
        lease: &Lease,
        with: Answer<'_>,
    ) -> Status {
        // The usual answer needs neither the clock nor a waker.
        if node.status() == Status::OFFERED && !lease.keeps_offer {
            self.take().run(Some(node), |dispatcher| dispatcher.collect_if_offered(node, lease));
        }
        let waker = with.waker;
        let rings_at =
            if node.status().is_over() { None } else { self.renew_lease(node, lease, with) };
        let status = node.status();
        match rings_at.zip(waker) {
            Some((rings_at, waker)) if !status.is_over() => lease.set_alarm(rings_at, waker),
            _ => lease.cancel_alarm(),
        }
        status
    }

    /// Returns when the alarm is to ring, unless the wait is over.
    fn renew_lease(&self, node: NodeRef, lease: &Lease, with: Answer<'_>) -> Option<u64> {
        let now = now();
        // Cloned before the queue is taken; whichever waker is spare is dropped after it is left.
        let mut spare = with.waker.cloned();
        let mut patrol = None;
        self.take().run(Some(node), |dispatcher| {
            dispatcher.collect_if_offered(node, lease);
            if node.status().is_over() {
                return None;
            }
            spare = spare.take().and_then(|fresh| node.rest(fresh));
            let is_back = node.status() == Status::SET_ASIDE;
            if is_back {
                (with.report)(node.request(), Lapse::Over);
                lease.come_back(now);
                node.leave();
            }
            let patrol = patrol.insert(Patrol::new(node.request(), now, with.report));
            patrol.answer_for(lease);
            if let Some(due_in) = with.due_in {
                lease.ring_once_by(now.saturating_add(due_in));
            }
            if is_back {
                dispatcher.admit(node, true);
            }
            dispatcher.patrol(patrol);
            Some(lease.rings_at())
        })
    }

    /// Patrols for one who wants `request` and is not queued, unless that means waiting for an
    /// owner. Returns whether anyone was set aside.
    #[cold]
    pub(crate) fn patrol(&self, request: Request, report: &dyn Fn(Request, Lapse)) -> bool {
        !self.shared.ends.is_empty() && {
            let patrol = Patrol::new(request, now(), report);
            self.try_take().is_some_and(|busy| busy.run(None, |it| it.patrol(&patrol)))
        }
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    #[inline]
    fn collect_if_offered(&mut self, node: NodeRef, lease: &Lease) {
        if node.status() == Status::OFFERED && !lease.keeps_offer {
            self.collect(node, lease);
        }
    }
}
