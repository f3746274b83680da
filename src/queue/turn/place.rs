//! Where a node joins. Every way into a lock's queue asks here, and nothing else reads
//! `Policy::overtakes`.

use crate::policy::{Policy, Request, Ruling};
use crate::queue::Queue;
use crate::queue::list::{Links, NodeRef};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// Behind all who wait.
    Back,
    /// Ahead of them: it is granted past the queue, or else waits first in it.
    Front,
    /// Its ruling does not wait for a turn, so it must not be left to the dispatch.
    OutOfTurn,
}

impl<P: Policy> Queue<P> {
    /// The place of a request whose rule has given `ruling` in `state`.
    #[inline]
    pub(in crate::queue) fn place_for(
        &self,
        request: Request,
        state: u64,
        ruling: Ruling,
    ) -> Place {
        match ruling {
            Ruling::Pass { .. } | Ruling::Reject(_) | Ruling::Enlist { .. } => Place::OutOfTurn,
            _ if self.policy.overtakes(state, request) => Place::Front,
            _ => Place::Back,
        }
    }
}

impl Place {
    /// Links a node that has [entered](NodeRef::enter). One that is served out of turn goes last,
    /// which is where it stays if it enlists. One that was set aside gets its old place back.
    #[inline]
    pub fn link(self, links: Links<'_>, node: NodeRef) {
        node.jumped.set(self == Self::Front);
        match node.lease() {
            Some(lease) if lease.has_ticket() && self == Self::Back => {
                return links.insert_by_ticket(node);
            }
            Some(lease) => links.issue_ticket(lease),
            None => {}
        }
        match self {
            Self::Front => links.push_front(node),
            Self::Back | Self::OutOfTurn => links.push_back(node),
        }
    }
}
