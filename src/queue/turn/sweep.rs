//! Finding the waiters that need no turn, behind a first waiter that must still wait.
//!
//! None of this runs for a policy that [serves in order](Policy::serves_in_order). For any other:
//!
//! - Every node joins as the queue's owner, so the owner knows whether the queue is *mixed*: whether
//!   its waiters may have asked for different things. If not, the first waiter speaks for all.
//! - Every change of state sets `PROPAGATE` with the same CAS, and only a *sweep* of a mixed queue
//!   clears that flag. So a change is swept once, and a turn that changes nothing walks nothing.

use core::sync::atomic::Ordering::Relaxed;

use super::dispatcher::Dispatcher;
use super::unwind::on_unwind;
use crate::policy::{Policy, Ruling};
use crate::queue::Queue;
use crate::queue::list::{Links, NodeRef, Status, Word};

impl<P: Policy> Queue<P> {
    /// What to store in place of `word`, so that a change of state is swept.
    #[inline]
    pub(in crate::queue) fn marked_for_sweep(&self, word: Word, next: Word) -> Word {
        let is_needed =
            !self.policy.serves_in_order() && !word.is_quiet() && word.state() != next.state();
        if is_needed { next.with(Word::PROPAGATE) } else { next }
    }

    /// Whether all must wait if the first waiter must, which the shortcuts assume. For the owner.
    #[inline]
    pub(in crate::queue) fn first_speaks_for_all(&self) -> bool {
        self.policy.serves_in_order() || !self.is_mixed.load(Relaxed)
    }

    /// Whether a dispatch must sweep before it may close on `word`.
    #[inline]
    pub(super) fn needs_sweep(&self, word: Word) -> bool {
        !self.first_speaks_for_all() && word.has(Word::PROPAGATE)
    }

    /// Compares the request of a linked waiter with the others', once it is the one to wait with.
    #[inline]
    pub(in crate::queue) fn note_request(&self, links: Links<'_>, node: NodeRef) {
        if self.policy.serves_in_order() {
            return;
        }
        let ahead = links.before(node).filter(|ahead| ahead.status() != Status::OFFERED);
        let is_mixed = ahead
            .or_else(|| links.after(Some(node)))
            .is_some_and(|other| other.request() != node.request() || self.is_mixed.load(Relaxed));
        self.is_mixed.store(is_mixed, Relaxed);
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    /// Sweeps the state of `word`, unless the word has changed.
    #[inline(never)]
    pub(super) fn sweep(&mut self, word: Word) {
        // Cleared first, so that a change which comes during the sweep sets it again.
        if self.commit(word, word.without(Word::PROPAGATE)) {
            let queue = self.queue();
            let sweep_again = || queue.word().set(Word::PROPAGATE);
            on_unwind(|| self.bring_forward(word.state()), sweep_again);
        }
    }

    /// Moves to the front, in order, each waiter that would pass or fail in `state`.
    ///
    /// It serves nobody, so it fills no batch and never has to let go of the queue and start over.
    fn bring_forward(&mut self, state: u64) {
        let queue = self.queue();
        let mut next = self.links().first_waiter();
        // Offers stay ahead of all who wait.
        let mut last_moved = next.and_then(|first| self.links().before(first));
        let first_request = next.map(|first| first.request());
        let mut is_mixed = false;
        while let Some(node) = next {
            next = self.links().after(Some(node));
            is_mixed |= Some(node.request()) != first_request;
            let rule = |_: &mut Self| Ruling::of(&queue.policy, state, node.request());
            if let Ruling::Pass { .. } | Ruling::Reject(_) = self.on_behalf_of(node, rule) {
                self.links().move_after(last_moved, node);
                last_moved = Some(node);
            }
        }
        queue.is_mixed.store(is_mixed, Relaxed);
    }
}
