//! The order of a leased list: offers first, then those who jumped, then the rest by ticket.
//!
//! An offer stays linked so that an owner can find it and take it back. The first of them knows
//! the last, so that a dispatch steps over any number at once.

use core::iter;
use core::task::Waker;

use super::lease::Lease;
use super::links::Links;
use super::node::NodeRef;
use super::status::Status;
use super::transitions::Ending;

impl Links<'_> {
    /// The first node that is not an offer.
    #[inline]
    pub fn first_waiter(self) -> Option<NodeRef> {
        let first = self.first()?;
        if first.status() == Status::OFFERED { self.after(self.last_offer()) } else { Some(first) }
    }

    /// As [`iter`](Self::iter), without the offers.
    pub fn waiters(self) -> impl Iterator<Item = NodeRef> {
        self.iter().skip_while(|node| node.status() == Status::OFFERED)
    }

    /// Links an unlinked node ahead of all who wait.
    pub fn push_front(self, node: NodeRef) {
        self.insert_after(self.last_offer(), node);
    }

    /// Makes an offer of the first waiter. If that `needs_waking`, gives its waker.
    #[inline]
    #[must_use = "its future must be woken"]
    pub fn offer(
        self,
        first: NodeRef,
        lease: &Lease,
        arg: u64,
        needs_waking: bool,
    ) -> Option<Waker> {
        self.set_last_offer(Some(first));
        first.offer(lease, arg, needs_waking)
    }

    /// Makes an offer final, for its own future.
    #[inline]
    pub fn collect(self, offer: NodeRef, lease: &Lease) {
        self.unlink_offer(offer);
        let _ = offer.end(Ending::Granted { arg: lease.offered_arg() }, false);
    }

    /// As [`unlink`](Self::unlink), for an offer.
    #[inline]
    pub fn unlink_offer(self, offer: NodeRef) {
        let last = self.last_offer().filter(|&last| last != offer).or_else(|| self.before(offer));
        self.unlink(offer);
        if last.is_some() {
            self.set_last_offer(last);
        }
    }

    /// Offers are made only of nodes that have been linked forward, so this need not look further.
    #[inline]
    fn last_offer(self) -> Option<NodeRef> {
        let first = self.known_first().filter(|first| first.status() == Status::OFFERED)?;
        // SAFETY: an offer is made only by `offer` and unlinked only by `unlink_offer`, and both
        // leave the address of a linked one here. By *ownership*, only the caller can change that.
        unsafe { NodeRef::from_address(first.lease()?.last_offer.get()) }
    }

    #[inline]
    fn set_last_offer(self, last: Option<NodeRef>) {
        if let Some(lease) = self.known_first().as_deref().and_then(|first| first.lease()) {
            lease.last_offer.set(NodeRef::to_address(last));
        }
    }

    /// Gives a new node a ticket above any in the list. It is the time of arrival, if that is, so
    /// that it is also above those of waiters who have been set aside.
    #[inline]
    pub fn issue_ticket(self, lease: &Lease) {
        let above = self.last().and_then(ticket).map_or(0, |last| last.saturating_add(1));
        lease.ticket.set(Some(lease.answered_at().max(above)));
    }

    /// Links a waiter ahead of all who came after it. It searches from both ends, since those who
    /// come back do so mostly in their order, or against it.
    pub fn insert_by_ticket(self, node: NodeRef) {
        let is_ahead = |other: &NodeRef| {
            other.status() == Status::OFFERED
                || other.jumped.get()
                || ticket(*other) <= ticket(node)
        };
        let forward = iter::successors(self.first_waiter(), |&other| self.after(Some(other)));
        let backward = iter::successors(self.last(), |&other| self.before(other));
        let prev = forward.zip(backward).find_map(|(early, late)| match is_ahead(&early) {
            false => Some(self.before(early)),
            true => is_ahead(&late).then_some(Some(late)),
        });
        self.insert_after(prev.unwrap_or_else(|| self.last()), node);
    }
}

fn ticket(node: NodeRef) -> Option<u64> {
    node.lease()?.ticket.get()
}
