//! Moving a condition's waiters to their lock's queue, as the owner of both.

use super::{ConditionQueue, Gate};
use crate::policy::{Policy, Ruling};
use crate::queue::Queue;
use crate::queue::list::{Roll, Whom, Word, now};
use crate::queue::turn::{Dispatcher, Place};

impl ConditionQueue {
    /// Moves the first waiter, or all, to `lock`'s queue. Those who wait for another lock, for
    /// none, or for no turn at this one are woken instead.
    pub(crate) fn signal<P: Policy>(&self, lock: &Queue<P>, whom: Whom) {
        // A waiter with a lease is woken where it is moved to, so that it sets its alarm.
        let (roll, now) = (Roll::default(), if lock.is_leased() { now() } else { 0 });
        self.notify_by(whom, |condition, word| {
            // A waiter that sees its node moved goes to the lock's queue, and must find it there.
            lock.take().run(None, |lock| {
                Signal { condition, word, whom, is_spent: false }.move_to(lock, &roll, now);
            });
        });
    }
}

/// When dropped, even by a rule that panics, it notifies whomever it has not moved.
struct Signal<'a, 'q> {
    condition: &'a mut Dispatcher<'q, Gate>,
    word: Word,
    whom: Whom,
    /// It was for one waiter, who has been moved.
    is_spent: bool,
}

impl Signal<'_, '_> {
    fn move_to<P: Policy>(mut self, lock: &mut Dispatcher<'_, P>, roll: &Roll, now: u64) {
        let (queue, is_for_all) = (lock.queue(), self.whom == Whom::All);
        let candidates =
            self.condition.links().iter().take(if is_for_all { usize::MAX } else { 1 });
        for node in candidates.filter(|node| node.wants_lock(queue.as_home())) {
            let (state, request) = (queue.state(), node.request());
            let ruling = Ruling::checked(&queue.policy, state, request);
            let place = queue.place_for(request, state, ruling);
            if place != Place::OutOfTurn {
                self.condition.links().unlink(node);
                node.signal(self.whom);
                if let Some(lease) = node.lease() {
                    lease.arrive(now);
                    roll.add(node.rouse());
                }
                place.link(lock.links(), node);
                self.is_spent = !is_for_all;
            }
        }
    }
}

impl Drop for Signal<'_, '_> {
    fn drop(&mut self) {
        if !self.is_spent {
            self.condition.notify(self.word, self.whom);
        }
        // Leaving the lock's queue may wake someone, which no owner may do.
        self.condition.close();
    }
}
