//! Setting `BUSY` and clearing it, and the proof of ownership in between.

use crate::queue::Queue;
use crate::queue::list::{Links, Word};
use crate::shim::Backoff;

/// Proof that this thread has set `BUSY`, and has not cleared it.
#[must_use = "the queue stays owned until it is closed"]
pub struct Busy<'q, P>(&'q Queue<P>);

impl<P> Queue<P> {
    #[inline]
    pub(in crate::queue) fn try_take(&self) -> Option<Busy<'_, P>> {
        self.word().try_take().then_some(Busy(self))
    }

    /// Replaces `word`, which must lack `BUSY`, and takes the queue in the same CAS.
    #[inline]
    pub(in crate::queue) fn take_with(&self, word: Word, next: Word) -> Result<Busy<'_, P>, Word> {
        debug_assert!(!word.has(Word::BUSY));
        self.word().compare_exchange(word, next.with(Word::BUSY)).map(|()| Busy(self))
    }

    #[inline]
    pub(in crate::queue) fn take(&self) -> Busy<'_, P> {
        self.try_take().or_else(|| self.take_unless(|| false)).expect("it waits until it has it")
    }

    /// Takes the queue, or else has its owner dispatch before it closes.
    #[cold]
    pub(in crate::queue) fn take_or_delegate(&self) -> Option<Busy<'_, P>> {
        let mut word = self.word().load();
        loop {
            let outcome = match word.has(Word::BUSY) {
                true => {
                    self.word().compare_exchange(word, word.with(Word::PROPAGATE)).map(|()| None)
                }
                false => self.take_with(word, word).map(Some),
            };
            match outcome {
                Ok(busy) => return busy,
                Err(actual) => word = actual,
            }
        }
    }

    /// Takes the queue for a change that cannot let any waiter go, if the word is `word` and owes no
    /// sweep.
    #[inline]
    pub(in crate::queue) fn try_take_from(&self, word: Word) -> Option<Busy<'_, P>> {
        if word.has(Word::BUSY | Word::PROPAGATE) { None } else { self.take_with(word, word).ok() }
    }

    /// Waits until it has the queue, or until there is no more need for it.
    #[cold]
    pub(in crate::queue) fn take_unless(&self, needless: impl Fn() -> bool) -> Option<Busy<'_, P>> {
        let mut backoff = Backoff::default();
        loop {
            backoff.pause();
            if needless() {
                return None;
            }
            if !self.word().load().has(Word::BUSY) {
                if let Some(busy) = self.try_take() {
                    return Some(busy);
                }
            }
        }
    }
}

impl<'q, P> Busy<'q, P> {
    #[inline]
    pub fn queue(&self) -> &'q Queue<P> {
        self.0
    }

    #[inline]
    pub fn links(&self) -> Links<'_> {
        // SAFETY: by *ownership*, and closing ends the borrow. Callers keep no node past that.
        unsafe { self.0.shared.ends.owned() }
    }

    /// A second proof, for a cleanup that runs only if unwinding drops this one unused.
    #[inline]
    pub(super) fn spare(&self) -> Self {
        Self(self.0)
    }

    /// Gives up the queue with no dispatch, adding `flags`. Fails if anything has happened since it
    /// was [taken from](Queue::try_take_from) `word`.
    #[inline]
    pub fn try_put_back(self, word: Word, flags: u64) -> Result<(), Self> {
        self.0.word().compare_exchange(word.with(Word::BUSY), word.with(flags)).map_err(|_| self)
    }

    /// Gives up the queue and stores `state`, in which the first waiter must wait. Fails if the
    /// word is no longer `word`.
    #[inline]
    pub fn try_close(self, word: Word, state: u64, has_waiters: bool) -> Result<(), Self> {
        let closed = word.with_state(state).closed(has_waiters);
        self.0.word().compare_exchange(word, closed).map_err(|_| self)
    }
}
