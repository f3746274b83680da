//! Acquiring without queueing.

use super::Hold;
use crate::policy::{Policy, Rejection, Request, Ruling, in_range};
use crate::queue::list::Word;
use crate::queue::turn::Place;
use crate::queue::{Queue, Report};
use crate::unwind::on_unwind;

/// What a request can have without waiting.
pub(crate) enum Attempt {
    Granted(Hold),
    Rejected(Rejection),
    /// It must queue, judging by this word.
    Wait(Word),
    /// It must be counted in as it queues.
    Enlist,
}

impl<P: Policy> Queue<P> {
    /// For one who will not queue. Under leases it sets aside whoever is overdue, as a waiter would.
    #[inline]
    pub(crate) fn try_acquire(&self, request: Request, report: Report<'_>) -> Attempt {
        let attempt = match self.acquire_uncontended(request) {
            Ok(hold) => return Attempt::Granted(hold),
            Err(word) => self.acquire_contended(request, word),
        };
        match attempt {
            Attempt::Wait(_) | Attempt::Enlist
                if self.is_leased() && self.clear_way_for(request, report) =>
            {
                self.compete(request, self.word().load())
            }
            attempt => attempt,
        }
    }

    /// One CAS. On failure returns the word, which is then never a guess.
    #[inline]
    pub(in crate::queue) fn acquire_uncontended(&self, request: Request) -> Result<Hold, Word> {
        let guess = self.policy.idle_state().map(|idle| Word::quiet(in_range(idle)));
        let word = guess.unwrap_or_else(|| self.word().load());
        if word.is_quiet() {
            if let Ruling::Take { state, arg } =
                Ruling::checked(&self.policy, word.state(), request)
            {
                self.word().compare_exchange(word, Word::quiet(state))?;
                return Ok(Hold::uncontended(request.with_arg(arg), state));
            }
        }
        Err(if guess.is_some() { self.word().load() } else { word })
    }

    /// The usual answer is "wait", which should not pay for setting up a loop.
    #[inline]
    pub(in crate::queue) fn acquire_contended(&self, request: Request, word: Word) -> Attempt {
        match Ruling::of(&self.policy, word.state(), request) {
            Ruling::Wait => Attempt::Wait(word),
            _ => self.compete(request, word),
        }
    }

    /// Whether `request` would be granted or rejected now, with no wait.
    pub(crate) fn settles_at_once(&self, request: Request) -> bool {
        let word = self.word().load();
        match Ruling::of(&self.policy, word.state(), request) {
            Ruling::Pass { .. } | Ruling::Reject(_) => true,
            Ruling::Enlist { .. } | Ruling::Wait => false,
            take => self.past_the_queue(request, word, take).is_some(),
        }
    }

    /// The flags that a newcomer's grant leaves, unless it has to wait for its turn.
    #[inline]
    fn past_the_queue(&self, request: Request, word: Word, take: Ruling) -> Option<Word> {
        let is_ahead =
            !word.has(Word::QUEUED) || self.place_for(request, word.state(), take) == Place::Front;
        if is_ahead { Some(word) } else { self.barge(word) }
    }

    #[inline(never)]
    fn compete(&self, request: Request, mut word: Word) -> Attempt {
        let hold = |arg| Hold::new(request.with_arg(arg));
        loop {
            let ruling = Ruling::checked(&self.policy, word.state(), request);
            let (state, arg) = match ruling {
                Ruling::Take { state, arg } => (state, arg),
                Ruling::Pass { arg } => return Attempt::Granted(hold(arg)),
                Ruling::Reject(reason) => return Attempt::Rejected(reason),
                Ruling::Enlist { .. } => return Attempt::Enlist,
                Ruling::Wait => return Attempt::Wait(word),
            };
            let Some(next) = self.past_the_queue(request, word, ruling) else {
                return Attempt::Wait(word);
            };
            // A grant past the queue may free a waiter too. If waking it panics, no guard exists
            // yet to give this grant back.
            let changed =
                on_unwind(|| self.change(word, next.with_state(state)), || self.release(hold(arg)));
            match changed {
                Ok(()) => return Attempt::Granted(hold(arg)),
                Err(actual) => word = self.word().after_lost_race(actual),
            }
        }
    }
}
