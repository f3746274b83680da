//! What a future does with its linked node: poll it again, give up, or cancel.

use core::task::Waker;

use super::Queue;
use super::node::{Line, NodeRef, Status};
use super::owner::Owner;
use crate::policy::Policy;

impl<P: Policy> Queue<P> {
    /// Returns the node's status. If it is still in `line`, `waker` will hear of the next change.
    #[inline]
    pub(super) fn poll_node(&self, line: Line, node: NodeRef, waker: &Waker) -> Status {
        let status = node.status();
        if !line.holds(status) || status != Status::RETRY && node.will_wake(waker) {
            return status;
        }
        self.renew(line, node, waker);
        node.status()
    }

    /// Stores a fresh waker. For a node that was woken to retry, the dispatch is that retry.
    #[inline(never)]
    fn renew(&self, line: Line, node: NodeRef, waker: &Waker) {
        // Cloned before the queue is taken; whichever waker is spare is dropped after it is left.
        let mut spare = Some(waker.clone());
        self.own(Some(node), |_| {
            let status = node.status();
            if line.holds(status) {
                spare = spare.take().and_then(|fresh| node.replace_waker(fresh));
            }
            if line.holds(status) && status == Status::RETRY {
                node.set_status(Status::WAITING);
            }
        });
    }

    /// Takes the node out of `line`, unless what has happened so far is enough to serve it.
    pub(super) fn give_up(&self, line: Line, node: NodeRef) {
        if line.holds(node.status()) {
            self.own(Some(node), |owner| {
                owner.settle();
                if line.holds(node.status()) {
                    owner.serve_early(node);
                }
                owner.evict_from(line, node);
            });
        }
    }

    /// Takes the node out of `line`. It is out when this returns, and also if this unwinds.
    #[inline(always)]
    pub(super) fn cancel(&self, line: Line, node: NodeRef) {
        if line.holds(node.status()) {
            match self.try_take() {
                Some(taken) => taken.cancel(line, node),
                None => self.cancel_while_owned(line, node),
            }
        }
    }

    #[cold]
    fn cancel_while_owned(&self, line: Line, node: NodeRef) {
        if line == Line::Acquiring {
            node.mark_cancelled();
        }
        if let Some(taken) = self.take_unless(|| !line.holds(node.status())) {
            taken.cancel(line, node);
        }
    }
}

impl<P: Policy> Owner<'_, P> {
    /// Evicts the caller's node, unless an earlier owner has served or moved it.
    #[inline(always)]
    pub(super) fn evict_from(&mut self, line: Line, node: NodeRef) {
        if line.holds(node.status()) {
            self.evict(node);
        }
    }
}
