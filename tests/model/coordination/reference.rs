//! What the plain models share: a list of waiters, and what each has been told.

use std::fmt::Debug;
use std::mem;

use super::{Act, show};
use crate::harness::{Machine, SLOTS, Seen};

/// A primitive as one would write it for one thread.
pub trait Rules {
    type Wait: Copy + Debug;
    type Action: Clone + Debug;

    /// The wait has been made, and not polled.
    fn make(&mut self, _: &mut Waits, _slot: usize, _: Self::Wait) {}
    /// The wait is polled for the first time.
    fn arrive(&mut self, waits: &mut Waits, slot: usize, wait: Self::Wait);
    /// The wait is polled, for the first time or not, and has no outcome.
    fn work(&mut self, _: &mut Waits, _slot: usize, _: Self::Wait) {}
    /// An unfinished wait was dropped or gave up. It is out of the queue, if it `was_queued`.
    fn leave(&mut self, _: &mut Waits, _slot: usize, _was_queued: bool) {}
    fn act(&mut self, waits: &mut Waits, action: Self::Action) -> String;
}

#[derive(Default)]
pub struct Waits {
    pub queue: Vec<usize>,
    /// What each slot's next poll will give.
    outcome: [Option<String>; SLOTS],
    seen: [Seen; SLOTS],
    number: [usize; SLOTS],
    woken: Vec<usize>,
}

impl Waits {
    /// Wakes `slot`, if it has left a waker.
    pub fn wake(&mut self, slot: usize) {
        if self.seen[slot] == Seen::Waiting {
            self.seen[slot] = Seen::Woken;
            self.woken.push(self.number[slot]);
        }
    }

    pub fn finish(&mut self, slot: usize, outcome: impl Debug) {
        self.outcome[slot] = Some(show(outcome));
        self.wake(slot);
    }

    pub fn finish_all(&mut self, outcome: impl Debug) {
        mem::take(&mut self.queue).into_iter().for_each(|slot| self.finish(slot, &outcome));
    }
}

pub struct Reference<R: Rules> {
    rules: R,
    waits: Waits,
    kinds: [Option<R::Wait>; SLOTS],
    made: usize,
    signalled: bool,
}

impl<R: Rules> Reference<R> {
    pub fn new(rules: R) -> Self {
        Self { rules, waits: Waits::default(), kinds: [None; SLOTS], made: 0, signalled: false }
    }

    fn leave(&mut self, slot: usize) {
        let was_queued = self.waits.queue.contains(&slot);
        self.waits.queue.retain(|&queued| queued != slot);
        self.rules.leave(&mut self.waits, slot, was_queued);
    }
}

impl<R: Rules> Machine<R::Wait, Act<R::Action>> for Reference<R> {
    fn create(&mut self, slot: usize, wait: R::Wait) {
        self.made += 1;
        self.kinds[slot] = Some(wait);
        (self.waits.seen[slot], self.waits.number[slot]) = (Seen::Unpolled, self.made);
        self.rules.make(&mut self.waits, slot, wait);
    }

    fn poll(&mut self, slot: usize, _: bool) {
        let wait = self.kinds[slot].unwrap();
        // A wait that is running needs no wake.
        let was = mem::replace(&mut self.waits.seen[slot], Seen::Woken);
        if was == Seen::Unpolled && self.waits.outcome[slot].is_none() {
            self.rules.arrive(&mut self.waits, slot, wait);
        }
        if self.waits.outcome[slot].is_none() {
            self.rules.work(&mut self.waits, slot, wait);
        }
        self.waits.seen[slot] = match self.waits.outcome[slot].take() {
            Some(outcome) => Seen::Done(outcome),
            None if self.signalled => {
                self.leave(slot);
                Seen::Done("gave up".into())
            }
            None => Seen::Waiting,
        };
    }

    fn drop_slot(&mut self, slot: usize) {
        self.waits.outcome[slot] = None;
        if !matches!(mem::take(&mut self.waits.seen[slot]), Seen::Done(_)) {
            self.leave(slot);
        }
    }

    fn act(&mut self, action: Act<R::Action>) -> String {
        let result = match action {
            Act::Own(action) => self.rules.act(&mut self.waits, action),
            Act::Signal(raised) => show(mem::replace(&mut self.signalled, raised)),
        };
        show((result, &self.waits.woken))
    }

    fn seen(&self, slot: usize) -> Seen {
        self.waits.seen[slot].clone()
    }
}
