//! The three ways into the queue: at the tail, at the front, and counted in.

use super::Queue;
use super::node::{Line, NodeRef, Status};
use super::unwind::on_unwind;
use super::word::Word;
use crate::policy::{Policy, Request, Ruling};

/// What a waiter makes of the state that it announced itself on.
#[derive(PartialEq, Eq)]
enum SecondLook {
    Blocked,
    /// It can be granted, when its turn comes.
    InTurn,
    /// Its ruling does not wait for a turn.
    AtOnce,
}

impl<P: Policy> Queue<P> {
    /// Links `node` at the tail. `judged` is the word on which it was told to queue.
    #[inline(always)]
    pub(super) fn enqueue(&self, node: NodeRef, request: Request, judged: Word) {
        node.set_status(Status::WAITING);
        let is_first = self.shared.ends.push_back(node);
        let word = self.announce(judged);
        // Rules are pure, so on the same word a second look would show nothing new.
        let is_covered = word.has(Word::QUEUED) || is_first && node.status() == Status::WAITING;
        if word != judged || !is_covered || word.has(Word::RETRYING) {
            self.catch_up(node, request, word, is_first);
        }
    }

    /// Makes up for what happened between the ruling that queued `node` and its announcement.
    #[inline(never)]
    fn catch_up(&self, node: NodeRef, request: Request, word: Word, is_first: bool) {
        // Those who announce after this count on it to dispatch, even if its rule panics.
        let look = on_unwind(
            || self.look_again(request, word.state()),
            || self.own(Some(node), |owner| owner.evict_from(Line::Acquiring, node)),
        );
        if look == SecondLook::AtOnce {
            return self.serve_at_once(node);
        }

        // Until now releasers saw no waiter, so one may have slipped past. That cannot matter if
        // this node is first and blocked; if it was served already, `QUEUED` needs clearing.
        let was_unwatched = !word.has(Word::QUEUED) && !word.has(Word::BUSY);
        let was_unwatched = was_unwatched || word.has(Word::RETRYING) && look == SecondLook::InTurn;
        let is_settled = look == SecondLook::Blocked && is_first;
        if was_unwatched && !(is_settled && node.status() == Status::WAITING) {
            self.dispatch_unless_owned(node);
        }
    }

    /// Tells releasers, and any owner, that there is a new node. Returns the word as it was.
    #[inline]
    fn announce(&self, mut word: Word) -> Word {
        loop {
            let look_again = if word.has(Word::BUSY) { Word::PROPAGATE } else { 0 };
            let announced = word.with(Word::QUEUED).with(look_again).without(Word::RETRYING);
            match self.word().compare_exchange(word, announced) {
                Ok(()) => return word,
                Err(actual) => word = actual,
            }
        }
    }

    #[inline]
    fn look_again(&self, request: Request, state: u64) -> SecondLook {
        match Ruling::checked(&self.policy, state, request) {
            Ruling::Wait => SecondLook::Blocked,
            Ruling::Take { .. } if !self.policy.overtakes(state, request) => SecondLook::InTurn,
            _ => SecondLook::AtOnce,
        }
    }

    #[cold]
    fn serve_at_once(&self, node: NodeRef) {
        self.own(Some(node), |owner| owner.serve_early(node));
    }

    /// An owner who came after the announcement will see the node for itself.
    #[cold]
    fn dispatch_unless_owned(&self, node: NodeRef) {
        if let Some(taken) = self.try_take() {
            taken.own(Some(node), |_| ());
        }
    }

    /// Links `node` ahead of all others.
    #[cold]
    pub(super) fn jump(&self, node: NodeRef) {
        self.own(Some(node), |owner| {
            node.jumped.set(true);
            node.set_status(Status::WAITING);
            owner.links().push_front(node);
        });
    }

    /// Counts `node` in and links it, with no update in between.
    pub(super) fn enlist(&self, node: NodeRef) {
        let Err(taken) = self.take().try_enlist(node) else { return };
        taken.own_slowly(Some(node), move |owner| {
            owner.join_to_enlist(node);
            owner.serve_early(node);
        });
    }
}
