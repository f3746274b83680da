//! Polling a linked node again.

use core::task::Waker;

use crate::policy::Policy;
use crate::queue::Queue;
use crate::queue::list::{Line, NodeRef, Status};

impl<P: Policy> Queue<P> {
    /// Returns the node's status. If it is still in `line`, `waker` will hear of the next change.
    #[inline]
    pub(in crate::queue) fn poll_node(&self, line: Line, node: NodeRef, waker: &Waker) -> Status {
        let status = node.status();
        if !line.holds(status) || status != Status::AWAKE && node.will_wake(waker) {
            return status;
        }
        self.renew(line, node, waker);
        node.status()
    }

    /// Stores a fresh waker. For a node that was woken to retry, the dispatch is that retry.
    #[inline(never)]
    fn renew(&self, line: Line, node: NodeRef, waker: &Waker) {
        // Cloned before the queue is taken; whichever waker is spare is dropped after it is left.
        let waker = waker.clone();
        let _spare = self.take().run(Some(node), |_| {
            if line.holds(node.status()) { node.rest(waker) } else { Some(waker) }
        });
    }
}
