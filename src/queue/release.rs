//! Releasing, which never waits for another thread.

use super::Queue;
use super::word::Word;
use crate::policy::{Policy, Request, Ruling, in_range};

impl<P: Policy> Queue<P> {
    #[inline]
    pub(crate) fn release(&self, request: Request) {
        if let Err(word) = self.release_uncontended(request) {
            self.release_contended(request, word);
        }
    }

    /// One CAS. On failure returns the word, which is then never a guess.
    #[inline]
    fn release_uncontended(&self, request: Request) -> Result<(), Word> {
        let word = match self.state_if_sole_holder(request) {
            Some(guess) => Word::quiet(guess),
            None => self.word().load(),
        };
        if !word.is_quiet() {
            return Err(word);
        }
        let state = in_range(self.policy.release(word.state(), request));
        self.word().compare_exchange(word, Word::quiet(state))
    }

    #[inline]
    fn state_if_sole_holder(&self, request: Request) -> Option<u64> {
        match Ruling::checked(&self.policy, self.policy.idle_state()?, request) {
            Ruling::Take { state, arg } if arg == request.arg() => Some(state),
            _ => None,
        }
    }

    #[inline(never)]
    fn release_contended(&self, request: Request, mut word: Word) {
        loop {
            let state = in_range(self.policy.release(word.state(), request));
            if state == word.state() {
                return;
            }
            match self.change(word, word.with_state(state)) {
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
