//! `Condvar` against a plain model.

use std::collections::VecDeque;
use std::sync::Arc;

use aqs::{Condvar, RwLock};
use proptest::sample::select;

use super::plain::{Kind, PlainLock};
use crate::harness::{Driven, Machine, SLOTS, Seen, assert_agree, boxed};

/// Writes, and then waits on the condition so many times.
type Rounds = u8;

#[derive(Clone, Copy, Debug)]
enum Action {
    Notify {
        all: bool,
    },
    /// Tries for the lock if it is not in hand, and signals if it is.
    Signal {
        all: bool,
    },
    Unlock,
}

fn ours() -> impl Machine<Rounds, Action> {
    let (lock, condvar) = (Arc::new(RwLock::new(())), Arc::new(Condvar::new()));
    let (shared, mut hand) = ((Arc::clone(&lock), Arc::clone(&condvar)), None);
    let start = move |mut rounds: Rounds| {
        let (lock, condvar) = shared.clone();
        let more = move |(): &mut ()| rounds.checked_sub(1).map(|left| rounds = left).is_some();
        boxed(async move { condvar.wait_while(lock.write_owned().await, more).await }, |_| {
            String::new()
        })
    };
    Driven::new(start, move |action| {
        if let Action::Signal { .. } = action {
            hand = hand.take().or_else(|| Arc::clone(&lock).try_write_owned().ok());
        }
        match (action, &hand) {
            (Action::Notify { all: false }, _) => condvar.notify_one(),
            (Action::Notify { all: true }, _) => condvar.notify_all(),
            (Action::Signal { all: false }, Some(guard)) => condvar.signal(guard),
            (Action::Signal { all: true }, Some(guard)) => condvar.signal_all(guard),
            _ => hand = None,
        }
        format!("{} {}", hand.is_some(), lock.queue_len())
    })
}

const HAND: usize = SLOTS;

#[derive(Clone, Default)]
struct Task {
    /// `Waiting` is for the condition or for the lock, and `Woken` is notified but not yet queued.
    seen: Seen,
    rounds: Rounds,
    /// It has a notification that was for it alone, and has not acted on it.
    is_chosen: bool,
}

struct Reference {
    lock: PlainLock,
    condition: VecDeque<usize>,
    tasks: [Task; SLOTS],
}

impl Reference {
    fn notify(&mut self, all: bool, moves: bool) {
        let count = if all { self.condition.len() } else { self.condition.len().min(1) };
        for slot in self.condition.drain(..count) {
            self.tasks[slot].is_chosen = !all;
            if moves {
                self.lock.ask(slot, Kind::Write);
            } else {
                self.tasks[slot].seen = Seen::Woken;
            }
        }
    }
}

impl Machine<Rounds, Action> for Reference {
    fn create(&mut self, slot: usize, rounds: Rounds) {
        self.tasks[slot] = Task { seen: Seen::Unpolled, rounds, is_chosen: false };
    }

    fn poll(&mut self, slot: usize, _: bool) {
        let task = &mut self.tasks[slot];
        if std::mem::replace(&mut task.seen, Seen::Waiting) != Seen::Waiting {
            self.lock.ask(slot, Kind::Write);
        }
        if self.lock.held_by(slot).is_none() {
            return;
        }
        task.is_chosen = false;
        if task.rounds == 0 {
            task.seen = Seen::Done(String::new());
        } else {
            task.rounds -= 1;
            self.condition.push_back(slot);
            self.lock.keep(slot, None);
        }
    }

    fn drop_slot(&mut self, slot: usize) {
        self.condition.retain(|&waiter| waiter != slot);
        self.lock.keep(slot, None);
        if std::mem::take(&mut self.tasks[slot]).is_chosen {
            self.notify(false, false);
        }
    }

    fn act(&mut self, action: Action) -> String {
        match action {
            Action::Notify { all } => self.notify(all, false),
            Action::Signal { all } if self.lock.try_take(HAND, Kind::Write) => {
                self.notify(all, true)
            }
            _ => self.lock.keep(HAND, None),
        }
        format!("{} {}", self.lock.held_by(HAND).is_some(), self.lock.queue_len())
    }

    fn seen(&self, slot: usize) -> Seen {
        match &self.tasks[slot].seen {
            Seen::Waiting if self.lock.held_by(slot).is_some() => Seen::Woken,
            seen => seen.clone(),
        }
    }
}

#[test]
fn it_agrees_with_a_plain_model() {
    use Action::*;

    let actions = select(&[
        Notify { all: false },
        Notify { all: true },
        Signal { all: false },
        Signal { all: true },
        Unlock,
        Unlock,
    ]);
    assert_agree(select(&[0, 1, 1, 1, 2, 2]), actions, || {
        let lock = PlainLock::new(1);
        (ours(), Reference { lock, condition: VecDeque::new(), tasks: Default::default() })
    });
}
