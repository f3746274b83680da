//! The semaphore and the mutex, and through them the queue under both kinds of fairness.

use std::cell::Cell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use aqs::{Fairness, Mutex, Semaphore};
use proptest::prelude::*;

use crate::common::{FAIRNESSES, at_once, queue};
use crate::harness::{Driven, Machine, SLOTS, Seen, assert_agree, boxed};

const PERMITS: usize = 2;

#[derive(Clone, Copy, Debug)]
enum Action {
    Add(usize),
    Reduce(usize),
    Forget(usize),
    /// Takes permits if it can, and gives them back.
    Try(u32),
    /// Every wait gives up at its next poll, or no longer does.
    Interrupt(bool),
    Close,
    Inspect,
}

/// A fair semaphore as one would write it for one thread.
#[derive(Default)]
struct Reference {
    barging: bool,
    balance: i64,
    closed: bool,
    interrupted: bool,
    queue: VecDeque<usize>,
    wanted: [i64; SLOTS],
    /// What each slot has been given, whether or not it has seen that.
    outcome: [Option<&'static str>; SLOTS],
    seen: [Seen; SLOTS],
}

impl Reference {
    fn try_take(&mut self, wanted: i64) -> Option<&'static str> {
        let may_go = self.queue.is_empty() || self.barging;
        if self.closed {
            Some("closed")
        } else if wanted == 0 || may_go && wanted <= self.balance {
            self.balance -= wanted;
            Some("granted")
        } else {
            None
        }
    }

    /// Under barging, the last who fits is granted only if `hands_over` says so, and else just woken.
    fn serve(&mut self, hands_over: impl Fn(usize) -> bool) {
        while let Some(&first) = self.queue.front() {
            if !self.closed && self.wanted[first] > self.balance {
                return;
            }
            self.seen[first] = Seen::Woken;
            let left = self.balance - self.wanted[first];
            let next_fits = self.queue.get(1).is_some_and(|&next| self.wanted[next] <= left);
            if self.closed {
                self.outcome[first] = Some("closed");
            } else if !self.barging || next_fits || hands_over(first) {
                self.balance -= self.wanted[first];
                self.outcome[first] = Some("granted");
            } else {
                return;
            }
            self.queue.pop_front();
        }
    }

    fn update<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        self.serve(|_| true);
        let result = change(self);
        self.serve(|_| true);
        result
    }

    fn leave(&mut self, slot: usize) {
        self.queue.retain(|&queued| queued != slot);
    }
}

impl Machine<u32, Action> for Reference {
    fn create(&mut self, slot: usize, wanted: u32) {
        (self.wanted[slot], self.seen[slot]) = (wanted.into(), Seen::Unpolled);
    }

    fn poll(&mut self, slot: usize, _: bool) {
        if self.seen[slot] == Seen::Unpolled {
            self.outcome[slot] = self.try_take(self.wanted[slot]);
            self.queue.extend(self.outcome[slot].is_none().then_some(slot));
        }
        self.serve(|first| first == slot);
        if self.outcome[slot].is_none() && self.interrupted {
            self.update(|this| {
                this.leave(slot);
                this.outcome[slot].get_or_insert("interrupted");
            });
        }
        if self.closed && self.outcome[slot] == Some("granted") {
            self.balance += self.wanted[slot];
            self.outcome[slot] = Some("closed");
        }
        self.seen[slot] = self.outcome[slot].map_or(Seen::Waiting, |text| Seen::Done(text.into()));
    }

    fn drop_slot(&mut self, slot: usize) {
        self.leave(slot);
        if self.outcome[slot].take() == Some("granted") {
            self.balance += self.wanted[slot];
        }
        self.seen[slot] = Seen::Empty;
        self.serve(|_| false);
    }

    fn act(&mut self, action: Action) -> String {
        match action {
            Action::Add(permits) => self.update(|this| this.balance += permits as i64),
            Action::Reduce(permits) => self.update(|this| this.balance -= permits as i64),
            Action::Close => self.update(|this| this.closed = true),
            Action::Interrupt(interrupted) => self.interrupted = interrupted,
            Action::Forget(permits) => {
                return self.update(|this| {
                    let forgotten = this.balance.clamp(0, permits as i64);
                    this.balance -= forgotten;
                    forgotten.to_string()
                });
            }
            Action::Try(wanted) => {
                let before = self.balance;
                let granted = self.try_take(wanted.into()) == Some("granted");
                self.balance = before;
                return granted.to_string();
            }
            Action::Inspect => return format!("{} {}", self.balance.max(0), self.queue.len()),
        }
        String::new()
    }

    fn seen(&self, slot: usize) -> Seen {
        self.seen[slot].clone()
    }
}

fn reference(permits: usize, fairness: Fairness) -> Reference {
    let barging = fairness == Fairness::Barging;
    Reference { balance: permits as i64, barging, ..Reference::default() }
}

fn driven_semaphore(fairness: Fairness) -> impl Machine<u32, Action> {
    let semaphore = Arc::new(Semaphore::with_fairness(PERMITS, fairness));
    let interrupted = Rc::new(Cell::new(false));
    let (waited_on, flag) = (semaphore.clone(), interrupted.clone());
    let start = move |wanted| {
        let flag = flag.clone();
        let signal = poll_fn(move |_| if flag.get() { Poll::Ready(()) } else { Poll::Pending });
        boxed(waited_on.clone().acquire_many_owned(wanted).until(signal), |output| match output {
            Ok(_) => "granted".into(),
            Err(aqs::WaitError::Failed(_)) => "closed".into(),
            Err(_) => "interrupted".into(),
        })
    };
    Driven::new(start, move |action| {
        match action {
            Action::Add(permits) => semaphore.add_permits(permits),
            Action::Reduce(permits) => semaphore.reduce_permits(permits),
            Action::Close => semaphore.close(),
            Action::Interrupt(raised) => interrupted.set(raised),
            Action::Forget(permits) => return semaphore.forget_permits(permits).to_string(),
            Action::Try(wanted) => return semaphore.try_acquire_many(wanted).is_ok().to_string(),
            Action::Inspect => {
                return format!("{} {}", semaphore.available_permits(), semaphore.queue_len());
            }
        }
        String::new()
    })
}

#[test]
fn the_semaphore_follows_its_reference() {
    for fairness in FAIRNESSES {
        let actions = prop_oneof![
            6 => (0..3usize).prop_map(Action::Add),
            3 => (0..3usize).prop_map(Action::Reduce),
            3 => (0..3usize).prop_map(Action::Forget),
            6 => (0..3u32).prop_map(Action::Try),
            4 => prop::bool::weighted(0.3).prop_map(Action::Interrupt),
            1 => Just(Action::Close),
            6 => Just(Action::Inspect),
        ];
        assert_agree(0..4u32, actions, || {
            (driven_semaphore(fairness), reference(PERMITS, fairness))
        });
    }
}

/// A macro, since the two crates share names and not traits.
macro_rules! driven_mutex {
    ($mutex:expr) => {{
        let mutex = Arc::new($mutex);
        let waited_on = mutex.clone();
        let start = move |_| boxed(waited_on.clone().lock_owned(), |_| "granted".into());
        Driven::new(start, move |_| mutex.try_lock().is_ok().to_string())
    }};
}

#[test]
fn the_mutex_follows_its_reference_and_tokio() {
    let try_lock = Just(Action::Try(1));
    for fairness in FAIRNESSES {
        let make = || (driven_mutex!(Mutex::with_fairness((), fairness)), reference(1, fairness));
        assert_agree(Just(1), try_lock, make);
    }
    let make = || (driven_mutex!(Mutex::new(())), driven_mutex!(tokio::sync::Mutex::new(())));
    assert_agree(Just(1), try_lock, make);
}

macro_rules! driven_like_tokio {
    ($semaphore:ty) => {{
        let semaphore = Arc::new(<$semaphore>::new(PERMITS));
        let waited_on = semaphore.clone();
        let start = move |wanted| {
            boxed(waited_on.clone().acquire_many_owned(wanted), |permit| {
                format!("{:?}", permit.as_ref().map(|permit| permit.num_permits()))
            })
        };
        Driven::new(start, move |action| match action {
            Action::Add(permits) => format!("{:?}", semaphore.add_permits(permits)),
            Action::Forget(permits) => semaphore.forget_permits(permits).to_string(),
            Action::Try(wanted) => format!("{:?}", semaphore.try_acquire_many(wanted).map(drop)),
            _ => semaphore.available_permits().to_string(),
        })
    }};
}

#[test]
fn the_semaphore_follows_tokio() {
    let make = || (driven_like_tokio!(Semaphore), driven_like_tokio!(tokio::sync::Semaphore));
    let add_or_try =
        || prop_oneof![(0..3usize).prop_map(Action::Add), (0..3u32).prop_map(Action::Try)];
    assert_agree(0..4u32, add_or_try(), make);
    // Free permits can be compared only where no waiter holds a part of what it asked for.
    let look =
        prop_oneof![add_or_try(), (0..3usize).prop_map(Action::Forget), Just(Action::Inspect)];
    assert_agree(0..2u32, look, make);
}

#[test]
fn unlike_in_tokio_a_large_request_sets_no_permits_aside() {
    let (ours, theirs) = (Semaphore::new(2), tokio::sync::Semaphore::new(2));
    let _waiting = (queue(ours.acquire_many(3)), queue(theirs.acquire_many(3)));
    assert_eq!((ours.available_permits(), theirs.available_permits()), (2, 0));
}

#[test]
fn as_in_tokio_a_close_fails_a_grant_that_no_poll_has_seen() {
    let (ours, theirs) = (Semaphore::new(0), tokio::sync::Semaphore::new(0));
    let mut waiting = (queue(ours.acquire()), queue(theirs.acquire()));
    ours.add_permits(1);
    theirs.add_permits(1);
    ours.close();
    theirs.close();
    assert_eq!((waiting.0.woken().is_ok(), waiting.1.woken().is_ok()), (false, false));
    assert_eq!((ours.available_permits(), theirs.available_permits()), (1, 1));
    assert!(at_once(ours.acquire()).is_err());
}
