//! A condition's queue: the same nodes and links, waiting for a notification instead of a state.
//!
//! | Bits of the state | Meaning |
//! | --- | --- |
//! | `OPEN` | all who are queued have been notified, and dispatch is letting them out |
//! | `KEPT` | a notification for one found nobody, and is kept for the next to come |
//! | the rest | how often all were notified, for listeners that have not joined yet |
//!
//! Everyone who joins, or notifies a waiter, owns the queue and has settled it. So the word does
//! not change under an owner, and nobody joins while the gate is `OPEN`.

use core::cell::{Cell, RefCell};

use super::Queue;
use super::node::{Line, NodeRef, Status};
use super::owner::Owner;
use super::unwind::finally;
use super::word::Word;
use crate::policy::{Fairness, MAX_STATE, Policy, Request, Ruling, Verdict};

const OPEN: u64 = 1;
const KEPT: u64 = 2;
const BROADCAST: u64 = 4;

/// Which waiters a notification is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Whom {
    First,
    Last,
    All,
}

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
pub(super) struct Broadcasts(u64);

impl Broadcasts {
    fn of(state: u64) -> Self {
        Self(state / BROADCAST)
    }
}

pub(crate) type ConditionQueue = Queue<Gate>;

impl ConditionQueue {
    pub(crate) const fn condition(latches: bool) -> Self {
        Self::new(Gate { latches }, 0, Fairness::Fifo)
    }

    pub(super) fn broadcasts(&self) -> Broadcasts {
        Broadcasts::of(self.state())
    }

    /// Takes the kept notification, if there is one and that needs no waiting.
    pub(super) fn try_take_kept(&self) -> bool {
        let take = |state| (state & KEPT != 0).then_some(state & !KEPT);
        matches!(self.update_if_quiet(take), Some(Ok(_)))
    }

    /// Links `node`, unless it is notified already: by a broadcast `since`, or by one that was kept.
    pub(super) fn join(&self, node: NodeRef, since: Option<Broadcasts>) {
        self.own(Some(node), |owner| {
            let word = owner.settle();
            let state = word.state();
            if since.is_some_and(|since| since != Broadcasts::of(state)) {
                node.set_status(Status::NOTIFIED);
            } else if state & KEPT != 0 {
                owner.set_state(word, state & !KEPT);
                node.notified_as.set(Whom::First);
                node.set_status(Status::NOTIFIED);
            } else {
                owner.set_state(word, state & !OPEN);
                node.set_status(Status::CONDITION);
                self.shared.ends.push_back(node);
            }
        });
    }

    /// Wakes `whom`.
    pub(crate) fn notify(&self, whom: Whom) {
        self.notify_by(whom, |owner, word| owner.notify(word, whom));
    }

    /// Moves the first waiter, or all, to `lock`'s queue. Those who wait for another lock, or for
    /// none, are woken instead.
    pub(crate) fn signal<P: Policy>(&self, lock: &Queue<P>, whom: Whom) {
        self.notify_by(whom, |owner, word| {
            // A waiter that sees its node moved goes to the lock's queue, and must find it there.
            lock.own(None, |lock_owner| {
                let candidates =
                    owner.links().iter().take(if whom == Whom::All { usize::MAX } else { 1 });
                let (links, moved, owner) = (owner.links(), Cell::new(false), RefCell::new(owner));
                let move_all = || {
                    for node in candidates.filter(|node| node.lock == lock.address()) {
                        let (state, request) = (lock.state(), node.request());
                        let ruling = Ruling::checked(&lock.policy, state, request);
                        if !matches!(ruling, Ruling::Wait | Ruling::Take { .. }) {
                            continue;
                        }
                        node.jumped.set(lock.policy.overtakes(state, request));
                        links.unlink(node);
                        node.next.set(None);
                        node.notified_as.set(whom);
                        if node.jumped.get() {
                            lock_owner.links().push_front(node);
                        } else {
                            lock.shared.ends.push_back(node);
                        }
                        node.set_status(Status::WAITING);
                        moved.set(true);
                    }
                };
                finally(move_all, || {
                    if whom == Whom::All || !moved.get() {
                        owner.borrow_mut().notify(word, whom);
                    }
                    // Leaving the lock's queue may wake someone, which no owner may do.
                    owner.borrow_mut().close();
                });
            });
        });
    }

    /// Runs `pick` on the settled queue, if anyone may be in it.
    fn notify_by(&self, whom: Whom, pick: impl Fn(&mut Owner<'_, Gate>, Word)) {
        // A CAS even if nothing changes: a plain load could miss a waiter that has just joined,
        // while that waiter misses what the notifier wrote.
        if self.update_if_quiet(|state| Some(self.policy.notified(state, whom))).is_none() {
            self.own_settled(|owner, word| {
                pick(owner, word);
                Some(())
            });
        }
    }

    /// Takes the node of a dropped future out of this queue, and loses no notification by it.
    pub(super) fn abandon(&self, node: NodeRef) {
        let forward = || {
            if node.status() != Status::UNLINKED {
                self.forward(node.notified_as.get());
            }
        };
        finally(|| self.cancel(Line::Condition, node), forward);
    }

    /// Passes on a notification that its waiter will never see, if it was for that waiter alone.
    pub(super) fn forward(&self, notified_as: Whom) {
        if notified_as != Whom::All {
            self.notify(notified_as);
        }
    }
}

impl Owner<'_, Gate> {
    fn notify(&mut self, word: Word, whom: Whom) {
        let chosen = match whom {
            Whom::First => self.links().first(),
            Whom::Last => self.links().last(),
            Whom::All => None,
        };
        match chosen {
            Some(node) => {
                node.notified_as.set(whom);
                self.resolve(node, Status::NOTIFIED);
            }
            None => self.set_state(word, self.queue.policy.notified(word.state(), whom)),
        }
    }

    fn set_state(&self, word: Word, state: u64) {
        let is_set = state == word.state() || self.commit(word, word.with_state(state));
        debug_assert!(is_set, "only its owner writes a condition's word");
    }
}
