//! Acquiring without queueing.

use super::Queue;
use super::unwind::on_unwind;
use super::word::Word;
use crate::policy::{Policy, Rejection, Request, Ruling, in_range};

/// What a request can have without waiting.
pub(crate) enum Attempt {
    /// Granted, with this argument.
    Granted(u64),
    Rejected(Rejection),
    /// It must queue, judging by this word.
    Wait(Word),
    /// It must be counted in as it queues.
    Enlist,
}

impl<P: Policy> Queue<P> {
    #[inline]
    pub(crate) fn try_acquire(&self, request: Request) -> Attempt {
        match self.acquire_uncontended(request) {
            Ok(arg) => Attempt::Granted(arg),
            Err(word) => self.acquire_contended(request, word),
        }
    }

    /// One CAS. On failure returns the word, which is then never a guess.
    #[inline]
    pub(super) fn acquire_uncontended(&self, request: Request) -> Result<u64, Word> {
        let guess = self.policy.idle_state().map(|idle| Word::quiet(in_range(idle)));
        let word = guess.unwrap_or_else(|| self.word().load());
        if word.is_quiet() {
            if let Ruling::Take { state, arg } =
                Ruling::checked(&self.policy, word.state(), request)
            {
                return self.word().compare_exchange(word, Word::quiet(state)).map(|()| arg);
            }
        }
        Err(if guess.is_some() { self.word().load() } else { word })
    }

    #[inline]
    pub(super) fn acquire_contended(&self, request: Request, mut word: Word) -> Attempt {
        loop {
            let (state, arg) = match Ruling::checked(&self.policy, word.state(), request) {
                Ruling::Take { state, arg } => (state, arg),
                Ruling::Pass { arg } => return Attempt::Granted(arg),
                Ruling::Reject(reason) => return Attempt::Rejected(reason),
                Ruling::Enlist { .. } => return Attempt::Enlist,
                Ruling::Wait => return Attempt::Wait(word),
            };
            let next = if !word.has(Word::QUEUED) || self.policy.overtakes(word.state(), request) {
                word
            } else if self.admits_barging(word) {
                word.overtaken()
            } else {
                return Attempt::Wait(word);
            };
            // A grant past the queue may free a waiter too. If waking it panics, no guard exists
            // yet to give this grant back.
            let changed = on_unwind(
                || self.change(word, next.with_state(state)),
                || self.release(request.with_arg(arg)),
            );
            match changed {
                Ok(()) => return Attempt::Granted(arg),
                Err(actual) => word = actual,
            }
        }
    }
}
