//! Taking the caller's node out of a queue: by giving up, or because its future is dropped.

use crate::policy::Policy;
use crate::queue::Queue;
use crate::queue::list::{Line, NodeRef, Status, Word};
use crate::queue::turn::{Busy, Dispatcher};

impl<P: Policy> Queue<P> {
    /// Takes the node out of `line`, unless what has happened so far is enough to serve it.
    pub(in crate::queue) fn give_up(&self, line: Line, node: NodeRef) {
        if line.holds(node.status()) {
            self.take().run(Some(node), |dispatcher| {
                dispatcher.settle_with_pauses();
                if line.holds(node.status()) {
                    dispatcher.admit(node, false);
                }
                dispatcher.evict_from(line, node);
            });
        }
    }

    /// Takes the node out of `line`. It is out when this returns, and also if this unwinds.
    #[inline(always)]
    pub(in crate::queue) fn cancel(&self, line: Line, node: NodeRef) {
        if line.holds(node.status()) {
            let word = self.word().load();
            match self.try_take_from(word) {
                Some(busy) => busy.cancel(line, node, word),
                None => self.cancel_while_owned(line, node),
            }
        }
    }

    #[cold]
    fn cancel_while_owned(&self, line: Line, node: NodeRef) {
        if line == Line::Acquiring {
            node.mark_cancelled();
        }
        if let Some(busy) = self.take_unless(|| !line.holds(node.status())) {
            busy.evict(line, node);
        }
    }
}

impl<P: Policy> Busy<'_, P> {
    /// The shortcut: unlinks a plain waiter behind the first, which changes nothing for the others.
    /// The queue was taken from `word`.
    #[inline(always)]
    fn cancel(self, line: Line, node: NodeRef, word: Word) {
        let is_plain = line.holds(node.status()) && !node.enlisted.get() && node.lease().is_none();
        if !(is_plain && self.queue().never_retries() && !self.links().is_first(node)) {
            return self.evict(line, node);
        }
        self.links().unlink(node);
        node.leave();
        self.try_put_back(word, 0).unwrap_or_else(Self::dispatch);
    }

    fn evict(self, line: Line, node: NodeRef) {
        self.run_slowly(Some(node), move |dispatcher| dispatcher.evict_from(line, node));
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    /// Evicts the caller's node, unless an earlier owner has served or moved it. An offer is
    /// collected, and so is a grant that came first.
    pub(super) fn evict_from(&mut self, line: Line, node: NodeRef) {
        match (node.status(), node.lease()) {
            (status, _) if !line.holds(status) => {}
            (Status::OFFERED, Some(lease)) => self.links().collect(node, lease),
            _ => self.evict(node),
        }
    }
}
