//! A condition's queue: the same nodes and links, waiting for a notification instead of a state.
//!
//! | Bits of the state | Meaning |
//! | --- | --- |
//! | `OPEN` | all who are queued have been notified, and dispatch is letting them out |
//! | `KEPT` | a notification for one found nobody, and is kept for the next to come |
//! | the rest | how often all were notified, for listeners that have not joined yet |
//!
//! Everyone who joins, or notifies a waiter, owns the queue and has settled it. So the state does
//! not change under an owner, and nobody joins while the gate is `OPEN`.

use crate::policy::{Fairness, MAX_STATE, Policy, Request, Verdict};
use crate::queue::Queue;
use crate::queue::list::{Ending, Line, NodeRef, Status, Whom, Word};
use crate::queue::turn::Dispatcher;
use crate::unwind::finally;

const OPEN: u64 = 1;
const KEPT: u64 = 2;
const BROADCAST: u64 = 4;

pub(crate) struct Gate {
    /// Whether a notification for one is kept when nobody waits.
    latches: bool,
}

impl Policy for Gate {
    fn try_acquire(&self, state: u64, _: Request) -> Verdict {
        Verdict::grant_or_wait((state & OPEN != 0).then_some(state))
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

impl Gate {
    /// The state after a notification that picks no single node.
    fn notified(&self, state: u64, whom: Whom) -> u64 {
        match whom {
            Whom::All => (state + BROADCAST) & MAX_STATE | OPEN,
            _ if self.latches => state | KEPT,
            _ => state,
        }
    }
}

/// How many notifications for all there had been at some moment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::queue) struct Broadcasts(u64);

impl Broadcasts {
    fn of(state: u64) -> Self {
        Self(state / BROADCAST)
    }
}

pub(crate) type ConditionQueue = Queue<Gate>;

impl ConditionQueue {
    #[track_caller]
    pub(crate) const fn condition(latches: bool) -> Self {
        Self::new(Gate { latches }, 0, Fairness::Fifo)
    }

    pub(in crate::queue) fn broadcasts(&self) -> Broadcasts {
        Broadcasts::of(self.state())
    }

    /// Takes the kept notification, if there is one and that needs no waiting.
    pub(in crate::queue) fn try_take_kept(&self) -> bool {
        let take = |state| (state & KEPT != 0).then_some(state & !KEPT);
        matches!(self.update_if_quiet(take), Some(Ok(_)))
    }

    /// Links `node`, unless it is notified already: by a broadcast `since`, or by one that was kept.
    pub(in crate::queue) fn listen(&self, node: NodeRef, since: Option<Broadcasts>) {
        self.take().run(Some(node), |dispatcher| {
            let word = dispatcher.settle_with_pauses();
            let state = word.state();
            if since.is_some_and(|since| since != Broadcasts::of(state)) {
                let _ = node.end(Ending::Notified(Whom::All), false);
            } else if state & KEPT != 0 {
                dispatcher.set_state(word, state & !KEPT);
                let _ = node.end(Ending::Notified(Whom::First), false);
            } else {
                dispatcher.set_state(word, state & !OPEN);
                node.listen();
                dispatcher.links().push_back(node);
            }
        });
    }

    /// Wakes `whom`.
    pub(crate) fn notify(&self, whom: Whom) {
        self.notify_by(whom, |dispatcher, word| dispatcher.notify(word, whom));
    }

    /// Runs `pick` on the settled queue, if anyone may be in it.
    pub(super) fn notify_by(&self, whom: Whom, pick: impl Fn(&mut Dispatcher<'_, Gate>, Word)) {
        // A CAS even if nothing changes: a plain load could miss a waiter that has just joined,
        // while that waiter misses what the notifier wrote.
        if self.update_if_quiet(|state| Some(self.policy.notified(state, whom))).is_none() {
            self.run_settled(|dispatcher, word| {
                pick(dispatcher, word);
                Some(())
            });
        }
    }

    /// Takes the node of a dropped future out of this queue, and loses no notification by it.
    pub(in crate::queue) fn abandon(&self, node: NodeRef) {
        let forward = || {
            if node.status() != Status::UNLINKED {
                self.forward(node.notified_as());
            }
        };
        finally(|| self.cancel(Line::Condition, node, None), forward);
    }

    /// Passes on a notification that its waiter will never see, if it was for that waiter alone.
    pub(in crate::queue) fn forward(&self, notified_as: Whom) {
        if notified_as != Whom::All {
            self.notify(notified_as);
        }
    }
}

impl Dispatcher<'_, Gate> {
    pub(super) fn notify(&mut self, word: Word, whom: Whom) {
        let chosen = match whom {
            Whom::First => self.links().first(),
            Whom::Last => self.links().last(),
            Whom::All => None,
        };
        match chosen {
            Some(node) => self.resolve(node, Ending::Notified(whom)),
            None => self.set_state(word, self.queue().policy.notified(word.state(), whom)),
        }
    }

    /// Only its owner changes a condition's state, but others may set flags meanwhile.
    fn set_state(&self, mut word: Word, state: u64) {
        while state != word.state() && !self.commit(word, word.with_state(state)) {
            word = self.queue().word().load();
        }
    }
}
