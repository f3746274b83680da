//! Every question whose answer depends on the [`Fairness`].
//!
//! | Question | `Fifo` | `Barging` | `Leased` |
//! | --- | --- | --- | --- |
//! | May a newcomer pass those who wait? | no | until the first has been passed `MAX_OVERTAKES` times | no |
//! | How does the first waiter get what it fits in? | it is granted | it is woken to retry, if nobody behind it fits too | it is offered |
//! | Does a change of state need a dispatch? | if anyone waits | the same, unless that could only repeat the retry | if anyone waits |
//! | Does a node carry a lease? | no | no | yes; `lease/rule.rs` has who loses it |

use super::dispatcher::Dispatcher;
use crate::policy::{Fairness, Policy, Ruling};
use crate::queue::Queue;
use crate::queue::list::{NodeRef, Word};

/// What becomes of a first waiter whose rule grants it something.
#[derive(PartialEq, Eq)]
pub(super) enum Delivery {
    Grant,
    /// It is woken to try for itself, which leaves the state to any task that is running.
    Retry,
    /// It is granted, and stays linked until it collects, so that the grant can be taken back.
    Offer,
    /// The word has changed.
    LookAgain,
}

impl<P: Policy> Queue<P> {
    /// `word` with one more newcomer counted as having passed the first waiter, if one may.
    #[inline]
    pub(in crate::queue) fn barge(&self, word: Word) -> Option<Word> {
        let may = self.fairness == Fairness::Barging && word.overtakes() < Fairness::MAX_OVERTAKES;
        may.then(|| word.overtaken())
    }

    /// Whether a first waiter that fits is always served, which the shortcuts assume.
    #[inline]
    pub(in crate::queue) fn never_retries(&self) -> bool {
        self.fairness != Fairness::Barging
    }

    #[inline]
    pub(crate) fn is_leased(&self) -> bool {
        !matches!(self.fairness, Fairness::Fifo | Fairness::Barging)
    }

    /// Whether whoever replaces `word` with `next` must dispatch.
    ///
    /// An owner looks again by itself. `RETRYING` says that the first waiter is awake, and that
    /// nobody else could be served in the idle state or, for a policy with none, waits at all.
    /// Whoever joins clears it.
    #[inline]
    pub(in crate::queue) fn needs_dispatch(&self, word: Word, next: Word) -> bool {
        let can_await_retry = || match next.overtakes() {
            // The last who may barge hands over, or all later ones would wait for an idle waiter.
            count if count != word.overtakes() => count < Fairness::MAX_OVERTAKES,
            _ => self.policy.idle_state().is_none_or(|idle| next.state() == idle),
        };
        word.is_unattended() && !(word.has(Word::RETRYING) && can_await_retry())
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    /// `first`'s grant would leave `left` of the state in `word`.
    #[inline]
    pub(super) fn delivery(&mut self, first: NodeRef, word: Word, left: u64) -> Delivery {
        let is_running = self.is_caller(first);
        // What an enlisted node is granted cannot be taken back, since that could break a barrier.
        if first.lease().is_some() && first.is_asking() && (!is_running || first.keeps_offer()) {
            return Delivery::Offer;
        }
        let is_urgent = is_running || self.is_settling || first.jumped.get();
        match self.queue().barge(word) {
            Some(_) if !is_urgent => self.retry_if_last_to_fit(word, left),
            _ => Delivery::Grant,
        }
    }

    /// Nobody who fits may be left to wait for a retry that may never come.
    fn retry_if_last_to_fit(&mut self, word: Word, left: u64) -> Delivery {
        let policy = &self.queue().policy;
        // Any other policy needs a dispatch at every change, and its joiners own the queue.
        let may_spare_dispatches = policy.serves_in_order();
        // Cleared first, so that whoever joins after this look changes the word.
        if may_spare_dispatches && word.has(Word::PROPAGATE) {
            self.commit(word, word.without(Word::PROPAGATE));
            return Delivery::LookAgain;
        }
        let second = self.links().first_two().and_then(|(_, second)| second);
        let ruling = second
            .map(|second| self.on_behalf_of(second, |this| this.queue().rule_for(second, left)));
        if !matches!(ruling, None | Some(Ruling::Wait)) {
            return Delivery::Grant;
        }
        let is_judged = policy.idle_state().map_or(second.is_none(), |idle| word.state() == idle);
        if may_spare_dispatches && is_judged {
            self.closing_flags |= Word::RETRYING;
        }
        Delivery::Retry
    }
}

/// `word` once `first` is served. The next waiter starts a count of overtakes of its own, unless
/// this one had jumped ahead of it.
#[inline]
pub(super) fn after_serving(first: NodeRef, word: Word) -> Word {
    if first.jumped.get() { word } else { word.without(Word::OVERTAKES) }
}
