//! The bulkhead against a list of waiters and a count.

use std::collections::VecDeque;
use std::sync::Arc;

use aqs::Bulkhead;
use proptest::prelude::*;

use crate::harness::{Driven, Machine, SLOTS, Seen, assert_agree, boxed};

#[derive(Clone, Debug)]
enum Action {
    Try,
    MaxRunning(usize),
    MaxWaiting(usize),
    Close,
}

#[derive(Default)]
struct Model {
    max_running: usize,
    max_waiting: usize,
    closed: bool,
    queue: VecDeque<usize>,
    seen: [Seen; SLOTS],
    /// The limit on waiters when each wait was made.
    room: [usize; SLOTS],
    runs: [bool; SLOTS],
}

impl Model {
    fn running(&self) -> usize {
        self.runs.iter().filter(|&&runs| runs).count()
    }

    fn refusal(&self) -> Option<&'static str> {
        let is_full = self.running() >= self.max_running;
        self.closed.then_some("Some(Closed)").or(is_full.then_some("Some(Full)"))
    }

    fn serve(&mut self) {
        while self.closed || self.refusal().is_none() {
            let Some(slot) = self.queue.pop_front() else { return };
            (self.runs[slot], self.seen[slot]) = (!self.closed, Seen::Woken);
        }
    }
}

impl Machine<(), Action> for Model {
    fn create(&mut self, slot: usize, (): ()) {
        (self.seen[slot], self.room[slot]) = (Seen::Unpolled, self.max_waiting);
    }

    fn poll(&mut self, slot: usize, _: bool) {
        self.seen[slot] = match (&self.seen[slot], self.refusal()) {
            (Seen::Waiting, _) => Seen::Waiting,
            (Seen::Woken, Some(refusal)) if self.closed => {
                self.runs[slot] = false;
                Seen::Done(refusal.into())
            }
            (Seen::Woken, _) if self.runs[slot] => Seen::Done("None".into()),
            (_, None) => {
                self.runs[slot] = true;
                Seen::Done("None".into())
            }
            _ if !self.closed && self.queue.len() < self.room[slot] => {
                self.queue.push_back(slot);
                Seen::Waiting
            }
            (_, Some(refusal)) => Seen::Done(refusal.into()),
        };
    }

    fn drop_slot(&mut self, slot: usize) {
        (self.runs[slot], self.seen[slot]) = (false, Seen::Empty);
        self.queue.retain(|&waiter| waiter != slot);
        self.serve();
    }

    fn act(&mut self, action: Action) -> String {
        match action {
            Action::Try => return self.refusal().unwrap_or("None").into(),
            Action::MaxRunning(limit) => self.max_running = limit,
            Action::MaxWaiting(limit) => self.max_waiting = limit,
            Action::Close => self.closed = true,
        }
        self.serve();
        format!("{} {}", self.running(), self.queue.len())
    }

    fn seen(&self, slot: usize) -> Seen {
        self.seen[slot].clone()
    }
}

fn act(bulkhead: &Bulkhead, action: Action) -> String {
    match action {
        Action::Try => return format!("{:?}", bulkhead.try_acquire().err()),
        Action::MaxRunning(limit) => bulkhead.set_max_running(limit),
        Action::MaxWaiting(limit) => bulkhead.set_max_waiting(limit),
        Action::Close => bulkhead.close(),
    }
    format!("{} {}", bulkhead.running(), bulkhead.waiting())
}

#[test]
fn a_bulkhead_follows_its_model() {
    let actions = prop_oneof![
        6 => Just(Action::Try),
        8 => (1..4_usize).prop_map(Action::MaxRunning),
        8 => (0..4_usize).prop_map(Action::MaxWaiting),
        1 => Just(Action::Close),
    ];
    assert_agree(Just(()), actions, || {
        let bulkhead = Arc::new(Bulkhead::new(1, 2));
        let owned = Arc::clone(&bulkhead);
        let start = move |()| {
            boxed(Arc::clone(&owned).acquire_owned(), |out| format!("{:?}", out.as_ref().err()))
        };
        let model = Model { max_running: 1, max_waiting: 2, ..Model::default() };
        (Driven::new(start, move |action| act(&bulkhead, action)), model)
    });
}
