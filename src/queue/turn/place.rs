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

    /// Links a node that has not joined. One that is served out of turn goes last, which is where it
    /// stays if it enlists.
    #[inline]
    pub(in crate::queue) fn link(&self, links: Links<'_>, node: NodeRef, place: Place) {
        self.link_by(links, node, place, NodeRef::enter);
    }

    /// As [`link`](Self::link), with another way for the node to [enter](NodeRef::enter).
    #[inline]
    pub(in crate::queue) fn link_by(
        &self,
        links: Links<'_>,
        node: NodeRef,
        place: Place,
        enter: impl FnOnce(NodeRef),
    ) {
        node.jumped.set(place == Place::Front);
        match place {
            _ if self.is_leased() => links.link_leased(node, place, enter),
            Place::Front => {
                enter(node);
                links.insert_after(None, node);
            }
            Place::Back | Place::OutOfTurn => {
                enter(node);
                links.push_back(node);
            }
        }
        if place != Place::OutOfTurn {
            self.note_request(links, node);
        }
    }
}
