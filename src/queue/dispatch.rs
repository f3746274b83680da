//! The owner runs the waiters' rules for them, and hands over whatever they are granted.

use super::node::{NodeRef, Status};
use super::owner::Owner;
use super::word::Word;
use crate::policy::{Policy, Rejection, Ruling, in_range};

/// Where in the queue the node being served is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    Due,
    /// Perhaps behind others.
    Early,
    /// As `Early`, and just pushed on the settled queue.
    Joining,
}

#[derive(PartialEq, Eq)]
enum Step {
    /// The node, or the word, has changed: look again.
    Moved,
    Blocked,
    /// It is to enlist, which it cannot do where it stands.
    Rejoin,
}

impl<P: Policy> Owner<'_, P> {
    /// Serves waiters in order until the first must wait, and returns the word for which that
    /// holds. Returns `None` if the batch fills first.
    ///
    /// This loop is shared propagation: all who can proceed are served here, and none by a chain
    /// through futures that may never be polled.
    #[inline(always)]
    pub(super) fn dispatch(&mut self) -> Option<Word> {
        self.retrying = false;
        while !self.wakers.is_full() {
            // The word is read after the node, or a newcomer could be judged on a state that was
            // gone before it came.
            let first = self.links().first();
            let word = self.queue.word().load();
            match first {
                Some(node) if node.status() == Status::CANCELLED => self.evict(node),
                Some(node) => {
                    if self.serve(node, word, Turn::Due) == Step::Blocked {
                        return Some(word);
                    }
                }
                None if word.has(Word::PROPAGATE) => {
                    self.commit(word, word.without(Word::PROPAGATE));
                }
                None => return Some(word),
            }
        }
        None
    }

    /// Applies to the caller's own node any ruling that does not wait for its turn.
    pub(super) fn serve_early(&mut self, node: NodeRef) {
        while node.status().is_linked() {
            match self.serve(node, self.queue.word().load(), Turn::Early) {
                Step::Moved => {}
                Step::Blocked => return,
                Step::Rejoin => self.join_to_enlist(node),
            }
        }
    }

    /// Puts the caller's node last, and judges it on the word for which the queue is settled.
    ///
    /// So those who enlist queue in the order in which they were counted, and never behind one
    /// whose round has ended. Settling can give up the queue, so the node stays out until then.
    pub(super) fn join_to_enlist(&mut self, node: NodeRef) {
        if node.status().is_linked() {
            self.resolve(node, Status::UNLINKED);
            node.next.set(None);
        }
        let settled = self.settle();
        node.set_status(if node.has_waker() { Status::WAITING } else { Status::RETRY });
        self.queue.shared.ends.push_back(node);
        self.serve(node, settled, Turn::Joining);
    }

    /// Most rulings in a dispatch are "wait", so only that one is inlined.
    #[inline(always)]
    fn serve(&mut self, node: NodeRef, word: Word, turn: Turn) -> Step {
        self.judging = Some(node);
        let step = match Ruling::checked(&self.queue.policy, word.state(), node.request()) {
            Ruling::Wait => Step::Blocked,
            ruling => self.apply(ruling, node, word, turn),
        };
        self.judging = None;
        step
    }

    #[inline(never)]
    fn apply(&mut self, ruling: Ruling, node: NodeRef, word: Word, turn: Turn) -> Step {
        match ruling {
            Ruling::Take { .. }
                if turn != Turn::Due
                    && !self.queue.policy.overtakes(word.state(), node.request()) =>
            {
                return Step::Blocked;
            }
            // Cleared first, so that whoever joins after the look at the second waiter changes it.
            Ruling::Take { .. } if self.offers_retry(node, word) && word.has(Word::PROPAGATE) => {
                self.commit(word, word.without(Word::PROPAGATE));
            }
            Ruling::Take { state, .. }
                if self.offers_retry(node, word) && self.is_last_to_fit(state) =>
            {
                self.retrying = match self.queue.policy.idle_state() {
                    Some(idle) => word.state() == idle,
                    None => node.next.get().is_none(),
                };
                self.wake_later(node);
                node.set_status(Status::RETRY);
                return Step::Blocked;
            }
            Ruling::Take { state, arg } => {
                let mut next = word.with_state(state);
                // The next waiter starts a count of its own, unless this one had jumped ahead of it.
                if turn == Turn::Due && !node.jumped.get() {
                    next = next.without(Word::OVERTAKES);
                }
                if self.commit(word, next) {
                    self.grant(node, arg);
                }
            }
            Ruling::Pass { arg } => self.grant(node, arg),
            Ruling::Enlist { .. } if node.enlisted.get() => return Step::Blocked,
            Ruling::Enlist { .. } if turn == Turn::Early => return Step::Rejoin,
            Ruling::Enlist { state, arg } => {
                if self.commit(word, word.with_state(state)) {
                    node.enlisted.set(true);
                    node.arg.set(arg);
                }
            }
            Ruling::Reject(reason) => {
                if self.try_withdraw(node, word) {
                    self.reject(node, reason);
                }
            }
            Ruling::Wait => return Step::Blocked,
        }
        Step::Moved
    }

    /// Whether to wake `node` to try for itself, leaving the state to any task that is running.
    #[inline]
    fn offers_retry(&self, node: NodeRef, word: Word) -> bool {
        self.queue.admits_barging(word)
            && !self.direct
            && !node.jumped.get()
            && self.caller != Some(node)
    }

    /// Whether nobody else could be served once the first waiter's grant has left `state`.
    fn is_last_to_fit(&mut self, state: u64) -> bool {
        let Some((first, Some(second))) = self.links().first_two() else { return true };
        self.judging = Some(second);
        let ruling = Ruling::checked(&self.queue.policy, state, second.request());
        self.judging = Some(first);
        matches!(ruling, Ruling::Wait)
    }

    /// Unlinks a node that no longer wants to wait.
    #[inline(always)]
    pub(super) fn evict(&mut self, node: NodeRef) {
        if node.enlisted.get() {
            self.evict_enlisted(node);
        } else {
            self.resolve(node, Status::UNLINKED);
        }
    }

    #[cold]
    fn evict_enlisted(&mut self, node: NodeRef) {
        self.judging = Some(node);
        loop {
            let word = self.queue.word().load();
            // Its round may be over, with the dispatch still on its way here.
            if let Ruling::Pass { arg } =
                Ruling::checked(&self.queue.policy, word.state(), node.request())
            {
                self.grant(node, arg);
                break;
            }
            if self.try_withdraw(node, word) {
                self.resolve(node, Status::UNLINKED);
                break;
            }
        }
        self.judging = None;
    }

    /// Takes an enlisted node's count back. Fails if the word is no longer `word`.
    fn try_withdraw(&self, node: NodeRef, word: Word) -> bool {
        !node.enlisted.get() || {
            let state = in_range(self.queue.policy.withdraw(word.state(), node.request()));
            self.commit(word, word.with_state(state))
        }
    }

    /// Replaces the word, unless it is no longer `word`.
    #[inline]
    pub(super) fn commit(&self, word: Word, next: Word) -> bool {
        self.queue.word().compare_exchange(word, next).is_ok()
    }

    #[inline(always)]
    pub(super) fn grant(&mut self, node: NodeRef, arg: u64) {
        node.arg.set(arg);
        // What a condition's queue grants is a notification, which its waiter must not release.
        let on_condition = node.status() == Status::CONDITION;
        self.resolve(node, if on_condition { Status::NOTIFIED } else { Status::GRANTED });
    }

    pub(super) fn reject(&mut self, node: NodeRef, reason: Rejection) {
        node.rejection.set(reason);
        self.resolve(node, Status::REJECTED);
    }

    /// Unlinks `node` and gives it back to its future, which may free it at once.
    #[inline(always)]
    pub(super) fn resolve(&mut self, node: NodeRef, outcome: Status) {
        self.links().unlink(node);
        if self.caller != Some(node) && outcome != Status::UNLINKED {
            self.wake_later(node);
        }
        node.set_status(outcome);
    }

    #[inline]
    fn wake_later(&mut self, node: NodeRef) {
        if let Some(waker) = node.take_waker() {
            self.wakers.push(waker);
        }
    }
}
