//! What a wait with a lease does at each poll, always as the owner: so collecting an offer cannot
//! race a patrol that takes it back.

use core::task::Waker;

use crate::policy::{Policy, Request, Ruling};
use crate::queue::Queue;
use crate::queue::list::{Lease, Links, NodeRef, Status, Word, now};
use crate::queue::turn::{Busy, Lapse, Patrol, Place};

/// What a poll brings along.
pub struct Answer<'a> {
    /// `None` if the wait is about to give up.
    pub waker: Option<&'a Waker>,
    /// It expects to be woken for other reasons within so many nanoseconds.
    pub due_in: Option<u64>,
    pub report: &'a dyn Fn(Request, Lapse),
}

impl<P: Policy> Queue<P> {
    /// Links the caller's new node, and sets its alarm. `judged` is the word on which it was told
    /// to wait, if it was. It joins as the owner, to get a ticket.
    #[inline(never)]
    pub(in crate::queue) fn join_leased(
        &self,
        node: NodeRef,
        lease: &Lease,
        judged: Option<Word>,
        waker: &Waker,
    ) {
        let rings_at = lease.rings_at();
        let admit = |busy: Busy<'_, P>, is_joining| {
            busy.run_slowly(Some(node), |dispatcher| dispatcher.admit(node, is_joining));
        };
        let place = |word: Word| self.place_for(node.request(), word.state(), Ruling::Wait);
        let last = judged.filter(|&word| place(word) == Place::Back);
        match last.and_then(|word| Some((self.try_take_from(word)?, word))) {
            // The shortcut: on the same word, the ruling stands.
            Some((busy, word)) => {
                node.enter();
                Place::Back.link(busy.links(), node);
                busy.try_put_back(word, Word::QUEUED).unwrap_or_else(|busy| admit(busy, false));
            }
            None => admit(self.take(), true),
        }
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
        // The shortcut: the usual answer needs no clock, no waker and no dispatch.
        if node.status() == Status::OFFERED && !lease.keeps_offer {
            let word = self.word().load();
            if let Some(busy) = self.try_take_from(word) {
                collect_if_offered(busy.links(), node, lease);
                busy.try_put_back(word, 0).unwrap_or_else(Busy::dispatch);
            }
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
    #[cold]
    fn renew_lease(&self, node: NodeRef, lease: &Lease, with: Answer<'_>) -> Option<u64> {
        let now = now();
        // Cloned before the queue is taken; whichever waker is spare is dropped after it is left.
        let mut spare = with.waker.cloned();
        let mut patrol = None;
        self.take().run(Some(node), |dispatcher| {
            collect_if_offered(dispatcher.links(), node, lease);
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

#[inline]
fn collect_if_offered(links: Links<'_>, node: NodeRef, lease: &Lease) {
    if node.status() == Status::OFFERED && !lease.keeps_offer {
        links.collect(node, lease);
    }
}
