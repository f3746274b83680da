//! Taking the queue, and leaving it: dispatch, close, wake, even when unwinding.

use core::mem;

use super::Queue;
use super::links::Links;
use super::node::{NodeRef, Status};
use super::wakers::Wakers;
use super::word::Word;
use crate::policy::{Policy, Rejection};
use crate::shim::Backoff;

/// One thread's turn at the queue, from setting `BUSY` to waking the last waiter that it served.
pub(super) struct Owner<'q, P: Policy> {
    pub(super) queue: &'q Queue<P>,
    pub(super) wakers: Wakers,
    /// The node of the future that took the queue. It is running, so it needs no waking.
    pub(super) caller: Option<NodeRef>,
    /// The node that a rule is running for, and that fails if the rule panics.
    pub(super) judging: Option<NodeRef>,
    /// Hand over directly, even under `Barging`.
    pub(super) direct: bool,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Owning,
    /// Closed to wake a full batch, with more to dispatch.
    Paused,
    /// Closed for good, with wakers to wake.
    Closed,
}

impl<P: Policy> Queue<P> {
    /// Waits for the queue, runs `job` as its owner, and leaves through dispatch.
    #[inline]
    pub(super) fn own<R>(
        &self,
        caller: Option<NodeRef>,
        job: impl FnOnce(&mut Owner<'_, P>) -> R,
    ) -> R {
        self.take();
        // SAFETY: `take` has set `BUSY`.
        unsafe { self.own_taken(caller, job) }
    }

    /// # Safety
    ///
    /// The caller must have set `BUSY`, and hands that ownership over.
    #[inline(always)]
    pub(super) unsafe fn own_taken<R>(
        &self,
        caller: Option<NodeRef>,
        job: impl FnOnce(&mut Owner<'_, P>) -> R,
    ) -> R {
        // Declared first, so that a panic drops it (and any waker in it) after the queue is left.
        let result;
        let mut owner = Owner {
            queue: self,
            wakers: Wakers::new(),
            caller,
            judging: None,
            direct: false,
            phase: Phase::Owning,
        };
        result = job(&mut owner);
        owner.leave();
        mem::forget(owner);
        result
    }

    #[inline]
    fn take(&self) {
        if !self.word().try_take() {
            self.take_unless(|| false);
        }
    }

    /// Waits until it has set `BUSY`, and returns `true`, or until there is no more need to.
    #[cold]
    pub(super) fn take_unless(&self, needless: impl Fn() -> bool) -> bool {
        let mut backoff = Backoff::default();
        loop {
            backoff.pause();
            if needless() {
                return false;
            }
            if !self.word().load().has(Word::BUSY) && self.word().try_take() {
                return true;
            }
        }
    }
}

impl<'q, P: Policy> Owner<'q, P> {
    #[inline]
    pub(super) fn links(&self) -> Links<'q> {
        debug_assert!(self.phase == Phase::Owning);
        // SAFETY: an `Owner` is made only for whoever set `BUSY`. No job keeps links, or another
        // future's node, across `settle`, `close` or `try_close`, which can clear it.
        unsafe { self.queue.shared.ends.owned() }
    }

    /// Serves waiters until the first must wait, and returns the word for which that holds.
    ///
    /// The batch has room afterwards. The queue may have been given up and retaken on the way.
    pub(super) fn settle(&mut self) -> Word {
        self.direct = true;
        loop {
            if let Some(word) = self.dispatch() {
                return word;
            }
            self.pause();
            self.wakers.wake_all();
            self.queue.take();
            self.phase = Phase::Owning;
        }
    }

    /// Dispatches and gives up the queue, but wakes nobody yet.
    #[inline(always)]
    pub(super) fn close(&mut self) {
        while self.phase == Phase::Owning {
            let Some(word) = self.dispatch() else { return self.pause() };
            self.try_close(word, word);
        }
    }

    /// Gives up the queue and stores the state of `next`, in which the first waiter must wait.
    /// Fails if anything was released or announced since the word was `word`.
    #[inline]
    pub(super) fn try_close(&mut self, word: Word, next: Word) -> bool {
        let queued = next.without(Word::BUSY).without(Word::PROPAGATE).with(Word::QUEUED);
        let closed = match self.links().known_first() {
            None => Word::quiet(next.state()),
            Some(first) if first.status() == Status::RETRY => queued.with(Word::RETRYING),
            Some(_) => queued.without(Word::RETRYING),
        };
        let is_closed = self.commit(word, closed);
        if is_closed {
            self.phase = Phase::Closed;
        }
        is_closed
    }

    /// Gives up the queue unfinished. `QUEUED` stays set, so no newcomer overtakes meanwhile.
    #[cold]
    fn pause(&mut self) {
        let mut word = self.queue.word().load();
        loop {
            let paused = Word::quiet(word.state()).with(Word::QUEUED).with_overtakes_of(word);
            match self.queue.word().compare_exchange(word, paused) {
                Ok(()) => return self.phase = Phase::Paused,
                Err(actual) => word = actual,
            }
        }
    }

    #[inline(always)]
    fn leave(&mut self) {
        loop {
            self.close();
            self.wakers.wake_all();
            // If the queue has another owner by now, its dispatch does the rest.
            if self.phase == Phase::Closed || !self.queue.word().try_take() {
                return;
            }
            self.phase = Phase::Owning;
        }
    }
}

/// Picks up where a panic left off. An owner that leaves in good order is forgotten instead.
impl<P: Policy> Drop for Owner<'_, P> {
    #[cold]
    fn drop(&mut self) {
        // A rule is pure, so it would panic for the same waiter at every dispatch.
        if let Some(node) = self.judging.take() {
            self.reject(node, Rejection::Panicked);
        }
        self.leave();
    }
}
