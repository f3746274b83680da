//! A turn at the queue, and its end: dispatch, close, wake, even when unwinding.

use core::mem;

use super::Queue;
use super::links::Links;
use super::node::NodeRef;
use super::taken::{Taken, closed};
use super::wakers::Wakers;
use super::word::Word;
use crate::policy::{Policy, Rejection};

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
    /// The last dispatch ended in a retry that releases need not add to.
    pub(super) retrying: bool,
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
        self.take().own(caller, job)
    }
}

impl<P: Policy> Taken<'_, P> {
    /// Runs `job` as the owner, and leaves through dispatch.
    #[inline(always)]
    pub(super) fn own<R>(
        self,
        caller: Option<NodeRef>,
        job: impl FnOnce(&mut Owner<'_, P>) -> R,
    ) -> R {
        // Declared first, so that a panic drops it (and any waker in it) after the queue is left.
        let result;
        let mut owner = Owner {
            queue: self.queue(),
            wakers: Wakers::new(),
            caller,
            judging: None,
            direct: false,
            retrying: false,
            phase: Phase::Owning,
        };
        result = job(&mut owner);
        owner.leave();
        mem::forget(owner);
        result
    }
}

impl<'q, P: Policy> Owner<'q, P> {
    #[inline]
    pub(super) fn links(&self) -> Links<'q> {
        debug_assert!(self.phase == Phase::Owning);
        // SAFETY: by *ownership*: an `Owner` is `Owning` only by using up a `Taken`. No job keeps
        // links, or another future's node, across `settle` or `close`, which can clear `BUSY`.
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
            self.resume(self.queue.take());
        }
    }

    /// Dispatches and gives up the queue, but wakes nobody yet.
    #[inline(always)]
    pub(super) fn close(&mut self) {
        while self.phase == Phase::Owning {
            let Some(word) = self.dispatch() else { return self.pause() };
            let retrying = if self.retrying { Word::RETRYING } else { 0 };
            if self.commit(word, closed(word, self.links().known_first()).with(retrying)) {
                self.phase = Phase::Closed;
            }
        }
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

    fn resume(&mut self, _: Taken<'_, P>) {
        self.phase = Phase::Owning;
    }

    #[inline(always)]
    fn leave(&mut self) {
        loop {
            self.close();
            self.wakers.wake_all();
            if self.phase == Phase::Closed {
                return;
            }
            // If the queue has another owner by now, its dispatch does the rest.
            let Some(taken) = self.queue.try_take() else { return };
            self.resume(taken);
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
