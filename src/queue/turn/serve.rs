//! The owner runs the waiters' rules for them, and hands over whatever they are granted.

use super::dispatcher::Dispatcher;
use super::fairness::{Delivery, after_serving};
use super::place::Place;
use crate::policy::{Policy, Ruling, in_range};
use crate::queue::list::{Ending, NodeRef, Standing, Status, Whom, Word};

#[derive(PartialEq, Eq)]
pub(super) enum Step {
    /// The node, or the word, has changed: look again.
    Moved,
    Blocked,
}

impl<P: Policy> Dispatcher<'_, P> {
    /// Serves waiters in order until the first must wait, and returns the word for which that
    /// holds. Returns `None` if the batch fills first.
    ///
    /// This loop is shared propagation: all who can proceed are served here, and none by a chain
    /// through futures that may never be polled.
    #[inline]
    pub(super) fn dispatch(&mut self) -> Option<Word> {
        while self.has_room() {
            // The word is read after the node, or a newcomer could be judged on a state that was
            // gone before it came.
            let first = self.links().first_waiter();
            let word = self.queue().word().load();
            self.closing_flags = if first.is_some() { Word::QUEUED } else { 0 };
            match first {
                Some(node) if node.status() == Status::CANCELLED => self.evict(node),
                Some(node) => match self.serve_first(node, word) {
                    Step::Moved => {}
                    Step::Blocked if self.queue().needs_sweep(word) => self.sweep(word),
                    Step::Blocked => return Some(word),
                },
                None if word.has(Word::PROPAGATE) => {
                    self.commit(word, word.without(Word::PROPAGATE));
                }
                None => return Some(word),
            }
        }
        None
    }

    /// Most rulings in a dispatch are "wait" or "pass", so only those are inlined.
    #[inline]
    fn serve_first(&mut self, node: NodeRef, word: Word) -> Step {
        match self.on_behalf_of(node, |this| this.rule(node, word)) {
            Ruling::Wait => Step::Blocked,
            Ruling::Pass { arg } => self.pass_with_its_like(node, arg),
            Ruling::Take { state, arg } => self.deliver(node, arg, word, word.with_state(state)),
            ruling => self.on_behalf_of(node, |this| this.apply_anywhere(ruling, node, word)),
        }
    }

    /// Grants `first`, and the plain waiters behind it that its ruling holds for. It follows only the
    /// links that were there before the word was read.
    #[inline]
    fn pass_with_its_like(&mut self, first: NodeRef, arg: u64) -> Step {
        let request = first.request();
        let standing = first.standing.get();
        let is_plain = |node: NodeRef| node.status() == Status::WAITING && node.lease().is_none();
        let is_alike = |&node: &NodeRef| {
            is_plain(node) && node.request() == request && node.standing.get() == standing
        };
        if !is_plain(first) {
            return self.grant(first, arg);
        }
        let mut next = Some(first);
        while let Some(node) = next.filter(|_| self.has_room()) {
            next = self.links().known_after(node).filter(is_alike);
            self.resolve(node, Ending::Granted { arg });
        }
        Step::Moved
    }

    #[inline(never)]
    fn deliver(&mut self, first: NodeRef, arg: u64, word: Word, next: Word) -> Step {
        match self.on_behalf_of(first, |this| this.delivery(first, word, next.state())) {
            Delivery::Grant => self.take(first, arg, word, after_serving(first, next)),
            Delivery::Offer => self.offer(first, arg, word, next),
            Delivery::Retry => {
                self.wake_later(first.rouse());
                Step::Blocked
            }
            Delivery::LookAgain => Step::Moved,
        }
    }

    /// Links the caller's own node if it is not linked, and applies any ruling that does not wait
    /// for its turn.
    ///
    /// The caller's node enlists only as it joins a settled queue. So those who enlist queue in the
    /// order in which they were counted, and never behind one whose round has ended.
    pub fn admit(&mut self, node: NodeRef, mut is_joining: bool) {
        while is_joining || node.status().is_waiting() {
            let word =
                if is_joining { self.settle_with_pauses() } else { self.queue().word().load() };
            let step = self.on_behalf_of(node, |this| {
                let ruling = this.rule(node, word);
                let place = this.queue().place_for(node.request(), word.state(), ruling);
                let has_joined = core::mem::take(&mut is_joining);
                if has_joined {
                    this.queue().link(this.links(), node, place);
                }
                match ruling {
                    Ruling::Take { state, arg } if place == Place::Front => {
                        this.take(node, arg, word, word.with_state(state))
                    }
                    Ruling::Enlist { .. } if !has_joined && node.is_asking() => {
                        this.evict(node);
                        is_joining = true;
                        Step::Moved
                    }
                    ruling => this.apply_anywhere(ruling, node, word),
                }
            });
            if step == Step::Blocked {
                return self.queue().note_request(self.links(), node);
            }
        }
    }

    /// Applies a ruling as far as that does not depend on who is ahead.
    #[inline(never)]
    pub(super) fn apply_anywhere(&mut self, ruling: Ruling, node: NodeRef, word: Word) -> Step {
        match ruling {
            Ruling::Pass { arg } => return self.grant(node, arg),
            Ruling::Enlist { state, arg } if node.is_asking() => {
                if self.commit(word, word.with_state(state).with(self.queue().sweep_flag())) {
                    node.standing.set(Standing::Enlisted);
                    node.arg.set(arg);
                    self.queue().note_request(self.links(), node);
                }
            }
            Ruling::Reject(reason) => {
                if self.try_withdraw(node, word) {
                    self.resolve(node, Ending::Rejected(reason));
                }
            }
            Ruling::Enlist { .. } | Ruling::Take { .. } | Ruling::Wait => return Step::Blocked,
        }
        Step::Moved
    }

    #[inline]
    pub(super) fn rule(&self, node: NodeRef, word: Word) -> Ruling {
        self.queue().rule_for(node, word.state())
    }

    /// Grants `node`, unless the word is no longer `word`.
    #[inline]
    fn take(&mut self, node: NodeRef, arg: u64, word: Word, next: Word) -> Step {
        if self.commit(word, next) { self.grant(node, arg) } else { Step::Moved }
    }

    /// As [`take`](Self::take), for a first waiter that has a lease.
    fn offer(&mut self, node: NodeRef, arg: u64, word: Word, next: Word) -> Step {
        if self.commit(word, next) {
            self.wake_later(self.links().offer(node, arg, !self.is_caller(node)));
        }
        Step::Moved
    }

    #[inline]
    fn grant(&mut self, node: NodeRef, arg: u64) -> Step {
        // What a condition's queue grants is a notification, which its waiter must not release.
        match node.status() {
            Status::CONDITION => self.resolve(node, Ending::Notified(Whom::All)),
            _ => self.resolve(node, Ending::Granted { arg }),
        }
        Step::Moved
    }

    /// Unlinks a node that no longer wants to wait.
    #[inline]
    pub fn evict(&mut self, node: NodeRef) {
        if node.is_asking() || self.on_behalf_of(node, |this| this.withdraw(node)) {
            self.links().remove(node);
            node.leave();
        }
    }

    /// Takes an enlisted node's count back. Grants it instead, and returns false, if its round is
    /// over and the dispatch is still on its way here.
    #[cold]
    fn withdraw(&mut self, node: NodeRef) -> bool {
        loop {
            let word = self.queue().word().load();
            if let Ruling::Pass { arg } = self.rule(node, word) {
                self.grant(node, arg);
                return false;
            }
            if self.try_withdraw(node, word) {
                return true;
            }
        }
    }

    /// Fails if `node` is enlisted and the word is no longer `word`.
    pub(super) fn try_withdraw(&self, node: NodeRef, word: Word) -> bool {
        node.standing.get() != Standing::Enlisted || {
            let state = in_range(self.queue().policy.withdraw(word.state(), node.request()));
            self.commit(word, word.with_state(state))
        }
    }
}
