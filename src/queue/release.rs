//! Releasing, which never waits for another thread.

use super::taken::Taken;
use super::word::Word;
use super::{Hold, Queue};
use crate::policy::{Fairness, Policy, Request, in_range};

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
                self.take_with(word, word)
                    .map(|taken| taken.hand_over(request, word.with(Word::BUSY), next.state()))
            } else {
                self.change(word, next)
            };
            match changed {
                Ok(()) => return,
                Err(actual) => word = self.word().after_lost_race(actual),
            }
        }
    }

    /// Replaces `word` and sees to it that the waiters are judged on the new state.
    ///
    /// If the queue has an owner, the change fails its closing CAS and it looks again. If a waiter
    /// is retrying, that waiter will dispatch. Otherwise the same CAS takes the queue.
    #[inline]
    pub(super) fn change(&self, word: Word, next: Word) -> Result<(), Word> {
        let awaits_retry = || match next.overtakes() {
            count if count != word.overtakes() => count < Fairness::MAX_OVERTAKES,
            _ => self.policy.idle_state().is_none_or(|idle| next.state() == idle),
        };
        if !word.is_unattended() || word.has(Word::RETRYING) && awaits_retry() {
            return self.word().compare_exchange(word, next);
        }
        self.take_with(word, next).map(Taken::dispatch)
    }
}
