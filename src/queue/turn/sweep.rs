//! Finding the waiters that need no turn, behind a first waiter that must still wait.
//!
//! None of this runs for a policy that [serves in order](Policy::serves_in_order). For any other:
//!
//! - Every node joins as the queue's owner, so the owner knows whether the queue is *mixed*: whether
//!   its waiters may have asked for different things. If not, the first waiter speaks for all.
//! - Every change of state sets `PROPAGATE` with the same CAS, and only a *sweep* of a mixed queue
//!   clears that flag. So a change is swept once, and a turn that changes nothing walks nothing.
//! - A sweep's ruling on a node that it moves is final. A node that was judged again, on a later
//!   state, could block or rob the waiters that it had passed.

use core::sync::atomic::Ordering::Relaxed;

use super::dispatcher::Dispatcher;
use crate::policy::{Policy, Ruling};
use crate::queue::Queue;
use crate::queue::list::{Links, NodeRef, Standing, Status, Word};
use crate::unwind::on_unwind;

impl<P: Policy> Queue<P> {
    /// What to store in place of `word`, so that a change of state is swept.
    #[inline]
    pub(in crate::queue) fn marked_for_sweep(&self, word: Word, next: Word) -> Word {
        let is_needed =
            !self.policy.serves_in_order() && !word.is_quiet() && word.state() != next.state();
        if is_needed { next.with(Word::PROPAGATE) } else { next }
    }

    /// The flag to set for a sweep that no change of state would bring.
    #[inline]
    pub(super) fn sweep_flag(&self) -> u64 {
        if self.policy.serves_in_order() { 0 } else { Word::PROPAGATE }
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

    /// The ruling on a node in `state`, unless a sweep has given one.
    #[inline]
    pub(super) fn rule_for(&self, node: NodeRef, state: u64) -> Ruling {
        let may_be_swept = !self.policy.serves_in_order();
        match node.standing.get() {
            Standing::Passed if may_be_swept => Ruling::Pass { arg: node.arg.get() },
            Standing::Failed if may_be_swept => Ruling::Reject(node.rejection.get()),
            _ => Ruling::checked(&self.policy, state, node.request()),
        }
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
            .is_some_and(|other| differ(other, node) || self.is_mixed.load(Relaxed));
        self.is_mixed.store(is_mixed, Relaxed);
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    /// Sweeps the queue, unless the word is no longer `word`.
    #[inline(never)]
    pub(super) fn sweep(&mut self, word: Word) {
        // A rule that panics fails its node, which needs room in the batch.
        // The flag is cleared first, so that a change which comes during the sweep sets it again.
        if self.has_room() && self.commit(word, word.without(Word::PROPAGATE)) {
            let queue = self.queue();
            let sweep_again = || queue.word().set(Word::PROPAGATE);
            on_unwind(|| self.bring_forward(), sweep_again);
        }
    }

    /// Moves to the front, in order, each waiter that passes or fails. Then counts in the first
    /// waiter that would enlist.
    ///
    /// It wakes nobody, so it fills no batch and never has to let go of the queue and start over.
    fn bring_forward(&mut self) {
        let Some(first) = self.links().first_waiter() else { return };
        // Offers stay ahead of all who wait.
        let mut last_moved = self.links().before(first);
        let mut recruit = None;
        let mut is_mixed = false;
        let mut next = Some(first);
        while let Some(node) = next {
            next = self.links().after(Some(node));
            match self.on_behalf_of(node, |this| this.decide(node)) {
                Ruling::Pass { .. } | Ruling::Reject(_) => {
                    self.links().move_after(last_moved, node);
                    last_moved = Some(node);
                    is_mixed = true;
                }
                Ruling::Enlist { .. } if node.is_asking() => recruit = recruit.or(Some(node)),
                _ => {}
            }
            is_mixed |= differ(first, node);
        }
        self.queue().is_mixed.store(is_mixed, Relaxed);
        if let Some(node) = recruit {
            self.on_behalf_of(node, |this| this.enlist_if_swept(node));
        }
    }

    /// Runs the rule of `node`, and makes a pass or a failure final.
    fn decide(&self, node: NodeRef) -> Ruling {
        loop {
            let word = self.queue().word().load();
            let ruling = self.rule(node, word);
            match ruling {
                Ruling::Pass { arg } => {
                    node.arg.set(arg);
                    node.standing.set(Standing::Passed);
                }
                Ruling::Reject(_) if !self.try_withdraw(node, word) => continue,
                Ruling::Reject(reason) => {
                    node.rejection.set(reason);
                    node.standing.set(Standing::Failed);
                }
                _ => {}
            }
            return ruling;
        }
    }

    /// An enlistment may end a round, so every waiter must have seen the state before it. Each
    /// enlistment brings another sweep, which finds the next recruit.
    fn enlist_if_swept(&mut self, node: NodeRef) {
        let word = self.queue().word().load();
        if !word.has(Word::PROPAGATE) {
            let ruling = self.rule(node, word);
            self.apply_anywhere(ruling, node, word);
        }
    }
}

/// Whether one of two waiters might be served while the other must wait.
#[inline]
fn differ(one: NodeRef, other: NodeRef) -> bool {
    one.request() != other.request() || one.standing.get() != other.standing.get()
}
