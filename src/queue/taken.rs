//! Setting `BUSY` and clearing it, and the proof of ownership in between.

use super::Queue;
use super::links::Links;
use super::node::NodeRef;
use super::owner::Owner;
use super::unwind::on_unwind;
use super::word::Word;
use crate::policy::{Policy, Rejection, Ruling};
use crate::shim::Backoff;

/// Proof that this thread has set `BUSY`, and has not cleared it.
#[must_use = "the queue stays owned until it is closed"]
pub(super) struct Taken<'q, P>(&'q Queue<P>);

impl<P> Queue<P> {
    #[inline]
    pub(super) fn try_take(&self) -> Option<Taken<'_, P>> {
        self.word().try_take().then_some(Taken(self))
    }

    /// Replaces `word`, which must lack `BUSY`, and takes the queue in the same CAS.
    #[inline]
    pub(super) fn take_with(&self, word: Word, next: Word) -> Result<Taken<'_, P>, Word> {
        debug_assert!(!word.has(Word::BUSY));
        self.word().compare_exchange(word, next.with(Word::BUSY)).map(|()| Taken(self))
    }

    #[inline]
    pub(super) fn take(&self) -> Taken<'_, P> {
        self.try_take().or_else(|| self.take_unless(|| false)).expect("it waits until it has it")
    }

    /// Waits until it has the queue, or until there is no more need for it.
    #[cold]
    pub(super) fn take_unless(&self, needless: impl Fn() -> bool) -> Option<Taken<'_, P>> {
        let mut backoff = Backoff::default();
        loop {
            backoff.pause();
            if needless() {
                return None;
            }
            if !self.word().load().has(Word::BUSY) && self.word().try_take() {
                return Some(Taken(self));
            }
        }
    }
}

impl<'q, P: Policy> Taken<'q, P> {
    #[inline]
    pub(super) fn queue(&self) -> &'q Queue<P> {
        self.0
    }

    #[inline]
    pub(super) fn links(&self) -> Links<'_> {
        // SAFETY: by *ownership*, and closing ends the borrow. Callers keep no node past that.
        unsafe { self.0.shared.ends.owned() }
    }

    /// Runs `node`'s rule. If that panics, fails the node, runs `recover`, and leaves the queue.
    #[inline(always)]
    pub(super) fn judge(&self, node: NodeRef, state: u64, recover: impl FnOnce()) -> Ruling {
        let queue = self.0;
        // The unwinding drops `self` unused, so there is still only one proof.
        let fail = move || {
            Self(queue).own_slowly(None, |owner| {
                if node.status().is_linked() {
                    owner.reject(node, Rejection::Panicked);
                }
                recover();
            });
        };
        on_unwind(|| Ruling::checked(&queue.policy, state, node.request()), fail)
    }

    /// Gives up the queue and stores `state`, in which the first waiter must wait. Fails if the
    /// word is no longer `word`.
    #[inline]
    pub(super) fn try_close(self, word: Word, state: u64) -> Result<(), Self> {
        let closed = closed(word.with_state(state), self.links().known_first());
        self.0.word().compare_exchange(word, closed).map_err(|_| self)
    }

    /// Leaves through dispatch, with nothing to do first.
    #[inline]
    pub(super) fn dispatch(self) {
        self.own_slowly(None, |_| ());
    }

    /// As [`own`](Self::own), out of line.
    #[inline(never)]
    pub(super) fn own_slowly(self, caller: Option<NodeRef>, job: impl FnOnce(&mut Owner<'_, P>)) {
        self.own(caller, job);
    }
}

/// What an owner leaves in place of `word`, with `first` at the head of the queue.
#[inline]
pub(super) fn closed(word: Word, first: Option<NodeRef>) -> Word {
    let queued = word.without(Word::BUSY).without(Word::PROPAGATE).with(Word::QUEUED);
    match first {
        None => Word::quiet(word.state()),
        Some(_) => queued.without(Word::RETRYING),
    }
}
