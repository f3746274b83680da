//! Taking the caller's node out of a queue: by giving up, or because its future is dropped.

use crate::policy::Policy;
use crate::queue::Queue;
use crate::queue::list::{Line, NodeRef, Status};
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

    /// The shortcut of a drop: unlinks a plain waiter behind the first, which changes nothing for
    /// the others. If it cannot, it gives the queue too, if it took that.
    #[inline]
    pub(in crate::queue) fn try_slip_out(&self, node: NodeRef) -> Result<(), Option<Busy<'_, P>>> {
        if node.status() != Status::WAITING || node.lease().is_some() || !self.never_retries() {
            return Err(None);
        }
        let word = self.word().load();
        let busy = self.try_take_from(word).ok_or(None)?;
        let is_plain = node.status() == Status::WAITING && node.is_asking();
        if !is_plain || busy.links().is_first(node) {
            return Err(Some(busy));
        }
        busy.links().unlink(node);
        node.leave();
        busy.try_put_back(word, 0).unwrap_or_else(Busy::dispatch);
        Ok(())
    }

    /// Takes the node out of `line`. It is out when this returns, and also if this unwinds.
    pub(in crate::queue) fn cancel(&self, line: Line, node: NodeRef, busy: Option<Busy<'_, P>>) {
        if busy.is_none() && !line.holds(node.status()) {
            return;
        }
        let busy = busy.or_else(|| self.try_take()).or_else(|| {
            if line == Line::Acquiring {
                node.mark_cancelled();
            }
            self.take_unless(|| !line.holds(node.status()))
        });
        if let Some(busy) = busy {
            busy.run_slowly(Some(node), move |dispatcher| dispatcher.evict_from(line, node));
        }
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    /// Evicts the caller's node, unless an earlier owner has served or moved it. An offer is
    /// collected, and so is a grant that came first.
    pub(super) fn evict_from(&mut self, line: Line, node: NodeRef) {
        match node.status() {
            status if !line.holds(status) => {}
            Status::OFFERED => self.links().collect(node),
            _ => self.evict(node),
        }
    }
}
