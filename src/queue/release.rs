//! Releasing, which never waits for another thread.

use super::node::{NodeRef, Status};
use super::owner::Owner;
use super::unwind::on_unwind;
use super::word::Word;
use super::{Hold, Queue};
use crate::policy::{Fairness, Policy, Request, Ruling, in_range};

impl<P: Policy> Queue<P> {
    /// One CAS, if nobody waits and the guess is right or there is none.
    #[inline(always)]
    pub(crate) fn release(&self, hold: Hold) {
        let word = match hold.guess() {
            Some(guess) => {
                match self.word().compare_exchange(guess, self.released(guess, hold.request())) {
                    Ok(()) => return,
                    Err(actual) => actual,
                }
            }
            None => self.word().load(),
        };
        self.release_from(hold, word);
    }

    #[inline]
    fn released(&self, word: Word, request: Request) -> Word {
        word.with_state(in_range(self.policy.release(word.state(), request)))
    }

    #[inline(never)]
    fn release_from(&self, hold: Hold, mut word: Word) {
        let request = hold.request();
        loop {
            let next = self.released(word, request);
            if next.state() == word.state() {
                return;
            }
            let changed = if word.is_unattended() && self.fairness == Fairness::Fifo {
                self.word().compare_exchange(word, word.with(Word::BUSY)).map(|()| {
                    // SAFETY: that CAS set `BUSY`, which `is_unattended` found clear.
                    unsafe { self.own_taken(None, |owner| owner.hand_over(request)) }
                })
            } else {
                self.change(word, next)
            };
            match changed {
                Ok(()) => return,
                Err(actual) => word = actual,
            }
        }
    }

    /// Replaces `word` and sees to it that the waiters are judged on the new state.
    ///
    /// If the queue has an owner, the change fails its closing CAS and it looks again. If a waiter
    /// is retrying, that waiter will dispatch. Otherwise the same CAS takes the queue.
    #[inline]
    pub(super) fn change(&self, word: Word, next: Word) -> Result<(), Word> {
        if !word.is_unattended() {
            return self.word().compare_exchange(word, next);
        }
        self.word().compare_exchange(word, next.with(Word::BUSY))?;
        // SAFETY: that CAS set `BUSY`, which `is_unattended` found clear.
        unsafe { self.dispatch_taken() };
        Ok(())
    }

    /// # Safety
    ///
    /// The caller must have set `BUSY`, and hands that ownership over.
    #[inline(never)]
    unsafe fn dispatch_taken(&self) {
        // SAFETY: passed on from the caller.
        unsafe { self.own_taken(None, |_| ()) }
    }
}

impl<P: Policy> Owner<'_, P> {
    /// Releases `request` and serves the first waiter in one step. If that waiter takes just what
    /// was released, as at every hand-over of a lock, the state is never written.
    #[inline(always)]
    fn hand_over(&mut self, request: Request) {
        loop {
            let first = self.links().first().filter(|node| node.status() == Status::WAITING);
            let word = self.queue.word().load();
            let released = self.queue.released(word, request);
            let is_done = match first.map(|node| (node, self.judge(node, released, request))) {
                Some((node, Ruling::Take { state, arg })) => {
                    let is_taken =
                        state == word.state() || self.commit(word, word.with_state(state));
                    if is_taken {
                        self.grant(node, arg);
                    }
                    is_taken
                }
                Some((_, Ruling::Wait)) => self.try_close(word, released),
                _ => self.commit(word, released),
            };
            if is_done {
                return;
            }
        }
    }

    /// Runs `node`'s rule on a release that is still `owed`, and that a panic must not lose.
    #[inline(always)]
    fn judge(&mut self, node: NodeRef, released: Word, owed: Request) -> Ruling {
        let queue = self.queue;
        self.judging = Some(node);
        let ruling = on_unwind(
            || Ruling::checked(&queue.policy, released.state(), node.request()),
            || queue.release(Hold::new(owed)),
        );
        self.judging = None;
        ruling
    }
}
