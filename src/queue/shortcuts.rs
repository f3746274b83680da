//! The three commonest turns at the queue, in straight lines.
//!
//! Each covers the case in which a dispatch would stop at the next waiter, and so needs no loop and
//! no batch. At anything else it hands the queue, still owned, to an [`Owner`](super::owner::Owner).
//! As in a dispatch, a node is judged only on a word that was read after it.

use super::Hold;
use super::node::{Line, NodeRef, Status};
use super::taken::Taken;
use super::word::Word;
use crate::policy::{Policy, Request, Ruling};

impl<P: Policy> Taken<'_, P> {
    /// Releases `owed`, which leaves `released` of the state in `word`, and serves the first waiter
    /// in the same step. If that waiter takes just what was released, as at every hand-over of a
    /// lock, the state is never written.
    #[inline(always)]
    pub(super) fn hand_over(self, owed: Request, word: Word, released: u64) {
        let queue = self.queue();
        let release = move || queue.release(Hold::new(owed));
        let release_and_dispatch = move |taken: Self| taken.own_slowly(None, |_| release());

        let Some((first, second)) = self.links().first_two() else {
            return release_and_dispatch(self);
        };
        if first.status() != Status::WAITING || queue.word().load() != word {
            return release_and_dispatch(self);
        }
        match self.judge(first, released, release) {
            Ruling::Wait => self.try_close(word, released).unwrap_or_else(release_and_dispatch),
            Ruling::Take { state, arg } if self.is_blocked(second, state, release) => {
                let granted = word.with_state(state);
                if granted != word && queue.word().compare_exchange(word, granted).is_err() {
                    return release_and_dispatch(self);
                }
                first.arg.set(arg);
                self.grant_and_leave(first, second, granted);
            }
            _ => release_and_dispatch(self),
        }
    }

    /// `second` must wait in the state of `word`.
    #[inline(always)]
    fn grant_and_leave(self, first: NodeRef, second: Option<NodeRef>, word: Word) {
        self.links().unlink(first);
        let Some(waker) = first.take_waker() else { unreachable!("a waiting node has its waker") };
        first.set_status(Status::GRANTED);

        let has_newcomer = self.links().known_first() != second;
        match if has_newcomer { Err(self) } else { self.try_close(word, word.state()) } {
            Ok(()) => waker.wake(),
            Err(taken) => taken.own_slowly(None, |owner| owner.wakers.push(waker)),
        }
    }

    /// Takes the caller's node out of `line`, unless an earlier owner has served or moved it.
    #[inline(always)]
    pub(super) fn cancel(self, line: Line, node: NodeRef) {
        if !line.holds(node.status()) || node.enlisted.get() {
            return self.own_slowly(Some(node), move |owner| owner.evict_from(line, node));
        }
        self.links().unlink(node);
        node.set_status(Status::UNLINKED);

        let first = self.links().first();
        let word = self.queue().word().load();
        if word.has(Word::PROPAGATE) || !self.is_blocked(first, word.state(), || ()) {
            return self.dispatch();
        }
        self.try_close(word, word.state()).unwrap_or_else(Self::dispatch);
    }

    /// Links the caller's node, and counts it in with the CAS that closes the queue. If this fails,
    /// the node is not counted, but may be linked.
    #[inline(always)]
    pub(super) fn try_enlist(self, node: NodeRef) -> Result<(), Self> {
        let first = self.links().first();
        let word = self.queue().word().load();
        let is_blocked = |node, state| self.is_blocked(node, state, || ());
        let (state, arg) = match self.judge(node, word.state(), || ()) {
            Ruling::Enlist { state, arg } if is_blocked(first, word.state()) => (state, arg),
            _ => return Err(self),
        };

        let asked = node.arg.replace(arg);
        // Itself first: an arrival that ends a round must be counted before others' rules can panic.
        let result = if is_blocked(Some(node), state) && is_blocked(first, state) {
            node.enlisted.set(true);
            node.set_status(Status::WAITING);
            self.queue().shared.ends.push_back(node);
            let has_newcomer = self.links().first() != first.or(Some(node));
            if has_newcomer { Err(self) } else { self.try_close(word, state) }
        } else {
            Err(self)
        };
        result.inspect_err(|_| {
            node.enlisted.set(false);
            node.arg.set(asked);
        })
    }

    /// Whether `node`, if there is one, must wait in `state`.
    #[inline(always)]
    fn is_blocked(&self, node: Option<NodeRef>, state: u64, recover: impl FnOnce()) -> bool {
        match node {
            Some(node) => matches!(self.judge(node, state, recover), Ruling::Wait),
            None => true,
        }
    }
}
