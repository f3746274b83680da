//! Moving a condition's waiters to their lock's queue, as the owner of both.

use core::cell::RefCell;

use super::{ConditionQueue, Gate};
use crate::policy::{Policy, Ruling};
use crate::queue::Queue;
use crate::queue::lease::MovedWaiters;
use crate::queue::list::{Whom, Word};
use crate::queue::turn::{Dispatcher, Place};

impl ConditionQueue {
    /// Moves the first waiter, or all, to `lock`'s queue. Those who wait for another lock, for
    /// none, or for no turn at this one are woken instead.
    pub(crate) fn signal<P: Policy>(&self, lock: &Queue<P>, whom: Whom) {
        let moved = RefCell::new(MovedWaiters::default());
        self.notify_by(whom, |condition, word| {
            // A waiter that sees its node moved goes to the lock's queue, and must find it there.
            lock.take().run(None, |lock| {
                Signal { condition, word, whom, is_spent: false }
                    .move_to(lock, &mut moved.borrow_mut());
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
    fn move_to<P: Policy>(mut self, lock: &mut Dispatcher<'_, P>, moved: &mut MovedWaiters) {
        let queue = lock.queue();
        let is_for_all = self.whom == Whom::All;
        let candidates =
            self.condition.links().iter().take(if is_for_all { usize::MAX } else { 1 });
        for node in candidates.filter(|node| node.wants_lock(queue.as_home())) {
            let state = queue.state();
            let request = node.request();
            let ruling = Ruling::checked(&queue.policy, state, request);
            let place = queue.place_for(request, state, ruling);
            if place != Place::OutOfTurn {
                self.condition.links().unlink(node);
                queue.link_by(lock.links(), node, place, |node| node.signal(self.whom));
                if queue.is_leased() {
                    lock.links().add_to_moved(node, moved);
                }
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
