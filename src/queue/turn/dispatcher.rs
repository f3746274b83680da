//! A turn that may serve waiters, and its end: dispatch, close, wake, even when unwinding.

use core::mem;
use core::task::Waker;

use super::busy::Busy;
use crate::policy::{Policy, Rejection, Ruling};
use crate::queue::Queue;
use crate::queue::list::{Ending, Links, NodeRef, Wakers, Word};
use crate::unwind::on_unwind;

/// Lasts from setting `BUSY` to waking the last waiter that was served.
pub struct Dispatcher<'q, P: Policy> {
    queue: &'q Queue<P>,
    wakers: Wakers,
    /// The node of the future that took the queue. It is running, so it needs no waking.
    caller: Option<NodeRef>,
    /// The node that a rule is running for, and that fails if the rule panics.
    judging: Option<NodeRef>,
    /// The turn has asked for the queue to be settled.
    pub(super) is_settling: bool,
    /// What the last dispatch found: `QUEUED` if anyone still waits, and perhaps `RETRYING`.
    pub(super) closing_flags: u64,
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

impl<'q, P: Policy> Busy<'q, P> {
    /// Runs `job`, and leaves through dispatch.
    #[inline]
    pub fn run<R>(
        self,
        caller: Option<NodeRef>,
        job: impl FnOnce(&mut Dispatcher<'q, P>) -> R,
    ) -> R {
        // Declared first, so that a panic drops it (and any waker in it) after the queue is left.
        let result;
        let mut dispatcher = Dispatcher {
            queue: self.queue(),
            wakers: Wakers::new(),
            caller,
            judging: None,
            is_settling: false,
            closing_flags: 0,
            phase: Phase::Owning,
        };
        result = job(&mut dispatcher);
        dispatcher.leave();
        mem::forget(dispatcher);
        result
    }

    /// As [`run`](Self::run), out of line.
    #[inline(never)]
    pub fn run_slowly(self, caller: Option<NodeRef>, job: impl FnOnce(&mut Dispatcher<'q, P>)) {
        self.run(caller, job);
    }

    /// Leaves through dispatch, with nothing to do first.
    #[inline]
    pub fn dispatch(self) {
        self.run_slowly(None, |_| ());
    }

    /// Runs `node`'s rule, for a shortcut. If that panics, a dispatcher fails the node, runs
    /// `recover`, and leaves the queue.
    #[inline]
    pub fn judge(&self, node: NodeRef, state: u64, recover: impl FnOnce()) -> Ruling {
        let spare = self.spare();
        let fail = move || {
            spare.run_slowly(None, |dispatcher| {
                dispatcher.fail(node);
                recover();
            });
        };
        on_unwind(|| self.queue().rule_for(node, state), fail)
    }

    /// Whether `node`, if there is one, must wait in `state`. It recovers as [`judge`](Self::judge).
    #[inline]
    pub fn is_blocked(&self, node: Option<NodeRef>, state: u64, recover: impl FnOnce()) -> bool {
        match node {
            Some(node) => matches!(self.judge(node, state, recover), Ruling::Wait),
            None => true,
        }
    }
}

impl<'q, P: Policy> Dispatcher<'q, P> {
    #[inline]
    pub fn queue(&self) -> &'q Queue<P> {
        self.queue
    }

    /// The result borrows the dispatcher, so it cannot be kept across a pause.
    #[inline]
    pub fn links(&self) -> Links<'_> {
        debug_assert!(self.phase == Phase::Owning);
        // SAFETY: by *ownership*: a dispatcher is `Owning` only by using up a `Busy`. No job keeps
        // another future's node across `settle_with_pauses` or `close`, which can clear `BUSY`.
        unsafe { self.queue.shared.ends.owned() }
    }

    /// Whether `node` is that of the future that took the queue.
    #[inline]
    pub fn is_caller(&self, node: NodeRef) -> bool {
        self.caller == Some(node)
    }

    /// Replaces the word, unless it is no longer `word`.
    #[inline]
    pub fn commit(&self, word: Word, next: Word) -> bool {
        self.queue.word().compare_exchange(word, self.queue.marked_for_sweep(word, next)).is_ok()
    }

    /// Runs rules on behalf of `node`, which fails if one of them panics.
    #[inline]
    pub fn on_behalf_of<R>(&mut self, node: NodeRef, rules: impl FnOnce(&mut Self) -> R) -> R {
        let outer = self.judging.replace(node);
        let result = rules(self);
        self.judging = outer;
        result
    }

    /// A rule is pure, so one that has panicked for `node` would do so at every dispatch.
    #[cold]
    fn fail(&mut self, node: NodeRef) {
        if node.status().is_waiting() {
            self.resolve(node, Ending::Rejected(Rejection::Panicked));
        }
    }

    /// Unlinks `node` and gives it back to its future, which may free it at once.
    #[inline(always)]
    pub fn resolve(&mut self, node: NodeRef, ending: Ending) {
        self.links().remove(node);
        self.wake_later(node.end(ending, !self.is_caller(node)));
    }

    /// The batch must have room.
    #[inline]
    pub fn wake_later(&mut self, waker: Option<Waker>) {
        if let Some(waker) = waker {
            self.wakers.push(waker);
        }
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        !self.wakers.is_full()
    }

    /// Serves waiters until the first must wait, and returns the word for which that holds.
    ///
    /// To wake a full batch it **lets go of the queue** and takes it again, so anything may have
    /// happened to any node. The batch has room afterwards.
    pub fn settle_with_pauses(&mut self) -> Word {
        self.is_settling = true;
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
    #[inline]
    pub fn close(&mut self) {
        while self.phase == Phase::Owning {
            let Some(word) = self.dispatch() else { return self.pause() };
            if self.queue.is_leased() && self.end_leased_turn(word) {
                continue;
            }
            let flags = self.closing_flags;
            if self.commit(word, word.closed(flags != 0).with(flags)) {
                self.phase = Phase::Closed;
            }
        }
    }

    /// Gives up the queue unfinished. `QUEUED` stays set, so no newcomer overtakes meanwhile. A sweep
    /// is owed, since a node that must wait may join ahead of those that are yet to be served.
    #[cold]
    fn pause(&mut self) {
        let owed = self.queue.sweep_flag();
        loop {
            let word = self.queue.word().load();
            if self.commit(word, word.closed(true).with(owed)) {
                break;
            }
        }
        self.phase = Phase::Paused;
    }

    fn resume(&mut self, _: Busy<'_, P>) {
        self.phase = Phase::Owning;
    }

    #[inline]
    fn leave(&mut self) {
        loop {
            self.close();
            self.wakers.wake_all();
            if self.phase == Phase::Closed {
                return;
            }
            let Some(busy) = self.queue.take_or_delegate() else { return };
            self.resume(busy);
        }
    }
}

/// Picks up where a panic left off. A dispatcher that leaves in good order is forgotten instead.
impl<P: Policy> Drop for Dispatcher<'_, P> {
    #[cold]
    fn drop(&mut self) {
        if let Some(node) = self.judging.take() {
            self.fail(node);
        }
        self.leave();
    }
}
