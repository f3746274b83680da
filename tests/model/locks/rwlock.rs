//! `RwLock` against a plain model, and against tokio's.
//!
//! Besides the slots, a test has one guard in hand, which its actions take, change and drop.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use aqs::{
    OwnedRwLockReadGuard as ReadGuard, OwnedRwLockUpgradableReadGuard as UpgradableGuard,
    OwnedRwLockWriteGuard as WriteGuard, RwLock,
};
use proptest::sample::select;

use super::plain::{Kind, Kind::*, PlainLock};
use crate::harness::{Driven, Machine, SLOTS, Seen, assert_agree, boxed};

#[derive(Clone, Copy, Debug)]
enum Wait {
    For(Kind),
    /// Of the guard in hand, if it is upgradable. Otherwise, a write.
    Upgrade,
}

#[derive(Clone, Copy, Debug)]
enum Action {
    /// Drops the guard in hand, and tries for another.
    Try(Kind),
    Downgrade(Kind),
    TryUpgrade,
    Release,
    QueueLen,
}

enum Held {
    Read(#[expect(dead_code, reason = "kept for its drop")] ReadGuard<()>),
    Upgradable(UpgradableGuard<()>),
    Write(WriteGuard<()>),
}

fn granted<T>(_: &T) -> String {
    String::new()
}

fn ours(max_readers: u32) -> impl Machine<Wait, Action> {
    let (lock, hand) =
        (Arc::new(RwLock::with_max_readers((), max_readers)), Rc::new(Cell::new(None)));
    let (start_lock, start_hand) = (Arc::clone(&lock), Rc::clone(&hand));
    let start = move |wait| {
        let (lock, held) = (Arc::clone(&start_lock), start_hand.take());
        if let (Wait::Upgrade, Some(Held::Upgradable(_))) = (wait, &held) {
            let Some(Held::Upgradable(guard)) = held else { unreachable!() };
            return boxed(UpgradableGuard::upgrade(guard), granted);
        }
        start_hand.set(held);
        match wait {
            Wait::For(Read) => boxed(lock.read_owned(), granted),
            Wait::For(Upgradable) => boxed(lock.upgradable_read_owned(), granted),
            Wait::For(Write) | Wait::Upgrade => boxed(lock.write_owned(), granted),
        }
    };
    Driven::new(start, move |action| {
        let lock = Arc::clone(&lock);
        if let Action::Try(_) | Action::Release = action {
            hand.set(None);
        }
        let held = match (action, hand.take()) {
            (Action::QueueLen, held) => {
                hand.set(held);
                return lock.queue_len().to_string();
            }
            (Action::Try(Read), _) => lock.try_read_owned().ok().map(Held::Read),
            (Action::Try(Upgradable), _) => {
                lock.try_upgradable_read_owned().ok().map(Held::Upgradable)
            }
            (Action::Try(Write), _) => lock.try_write_owned().ok().map(Held::Write),
            (Action::Downgrade(Read), Some(Held::Write(guard))) => {
                Some(Held::Read(guard.downgrade()))
            }
            (Action::Downgrade(Read), Some(Held::Upgradable(guard))) => {
                Some(Held::Read(UpgradableGuard::downgrade(guard)))
            }
            (Action::Downgrade(Upgradable), Some(Held::Write(guard))) => {
                Some(Held::Upgradable(WriteGuard::downgrade_to_upgradable(guard)))
            }
            (Action::TryUpgrade, Some(Held::Upgradable(guard))) => {
                Some(UpgradableGuard::try_upgrade(guard).map_or_else(Held::Upgradable, Held::Write))
            }
            (_, held) => held,
        };
        let kind = held.as_ref().map(|held| match held {
            Held::Read(_) => Read,
            Held::Upgradable(_) => Upgradable,
            Held::Write(_) => Write,
        });
        hand.set(held);
        format!("{kind:?}")
    })
}

fn tokios(max_readers: u32) -> impl Machine<Wait, Action> {
    let lock = Arc::new(tokio::sync::RwLock::with_max_readers((), max_readers));
    let (start_lock, mut read, mut write) = (Arc::clone(&lock), None, None);
    let start = move |wait| match wait {
        Wait::For(Read) => boxed(Arc::clone(&start_lock).read_owned(), granted),
        _ => boxed(Arc::clone(&start_lock).write_owned(), granted),
    };
    Driven::new(start, move |action| {
        if let Action::Try(_) | Action::Release = action {
            (read, write) = (None, None);
        }
        match action {
            Action::Try(Read) => read = Arc::clone(&lock).try_read_owned().ok(),
            Action::Try(_) => write = Arc::clone(&lock).try_write_owned().ok(),
            Action::Downgrade(_) => {
                read = write.take().map(|guard| guard.downgrade()).or(read.take())
            }
            _ => {}
        }
        format!("{:?}", read.as_ref().map(|_| Read).or(write.as_ref().map(|_| Write)))
    })
}

const HAND: usize = SLOTS;

struct Reference {
    lock: PlainLock,
    kinds: [Kind; SLOTS],
    seen: [Seen; SLOTS],
}

impl Machine<Wait, Action> for Reference {
    fn create(&mut self, slot: usize, wait: Wait) {
        self.seen[slot] = Seen::Unpolled;
        self.kinds[slot] = if let Wait::For(kind) = wait { kind } else { Write };
        if let (Wait::Upgrade, Some(Upgradable)) = (wait, self.lock.held_by(HAND)) {
            self.lock.pass(HAND, slot);
        }
    }

    fn poll(&mut self, slot: usize, _: bool) {
        if self.seen[slot] == Seen::Unpolled {
            self.lock.ask(slot, self.kinds[slot]);
        }
        let is_queued = self.lock.is_queued(slot);
        self.seen[slot] = if is_queued { Seen::Waiting } else { Seen::Done(String::new()) };
    }

    fn drop_slot(&mut self, slot: usize) {
        self.seen[slot] = Seen::Empty;
        self.lock.keep(slot, None);
    }

    fn act(&mut self, action: Action) -> String {
        match (action, self.lock.held_by(HAND)) {
            (Action::QueueLen, _) => return self.lock.queue_len().to_string(),
            (Action::Try(kind), _) => {
                self.lock.keep(HAND, None);
                self.lock.try_take(HAND, kind);
            }
            (Action::Downgrade(kind), Some(held)) => self.lock.keep(HAND, Some(kind.min(held))),
            (Action::TryUpgrade, Some(Upgradable)) => _ = self.lock.try_take(HAND, Write),
            (Action::Release, _) => self.lock.keep(HAND, None),
            _ => {}
        }
        format!("{:?}", self.lock.held_by(HAND))
    }

    fn seen(&self, slot: usize) -> Seen {
        match &self.seen[slot] {
            Seen::Waiting if !self.lock.is_queued(slot) => Seen::Woken,
            seen => seen.clone(),
        }
    }
}

#[test]
fn it_agrees_with_a_plain_model() {
    use {Action::*, Wait::*};

    for max_readers in [2, 100] {
        let waits = select(&[For(Read), For(Read), For(Upgradable), For(Write), Upgrade, Upgrade]);
        let actions = select(&[
            Try(Read),
            Try(Upgradable),
            Try(Upgradable),
            Try(Write),
            Downgrade(Read),
            Downgrade(Upgradable),
            TryUpgrade,
            Release,
            QueueLen,
        ]);
        assert_agree(waits, actions, || {
            let lock = PlainLock::new(max_readers as usize);
            (ours(max_readers), Reference { lock, kinds: [Read; SLOTS], seen: Default::default() })
        });
    }
}

#[test]
fn it_agrees_with_tokio() {
    use {Action::*, Wait::*};

    for max_readers in [1, 2, 100] {
        let waits = select(&[For(Read), For(Read), For(Write)]);
        let actions = select(&[Try(Read), Try(Write), Downgrade(Read), Release]);
        assert_agree(waits, actions, || (ours(max_readers), tokios(max_readers)));
    }
}

#[test]
#[cfg_attr(miri, ignore = "it starts a runtime")]
#[cfg(not(feature = "tokio"))]
fn without_the_feature_tokio_it_can_block_inside_a_runtime() {
    use crate::common::{assert_panics, bounded};

    bounded(|| {
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            let (ours, theirs) = (RwLock::new(1), tokio::sync::RwLock::new(1));
            assert_eq!(*ours.blocking_read(), 1);
            assert_panics("within a runtime", || theirs.blocking_read());
        });
    });
}
