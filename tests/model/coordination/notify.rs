//! `Notify` against a plain model, and against tokio's.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use aqs::{Notify, Wait};
use proptest::prelude::*;
use proptest::sample::select;

use super::real::{Flag, described, driven};
use super::reference::{Rules, Waits};
use super::{Act, assert_follows};
use crate::harness::{SLOTS, assert_agree, boxed};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Start {
    Lazy,
    Enabled,
}

#[derive(Clone, Copy, Debug)]
enum Whom {
    First,
    Last,
    All,
}

const STARTS: &[Start] = &[Start::Lazy, Start::Lazy, Start::Enabled];
const WHOMS: &[Whom] = &[Whom::First, Whom::First, Whom::Last, Whom::Last, Whom::All];

#[derive(Clone, Default)]
struct Notifications {
    is_kept: bool,
    /// Made, and neither polled nor enabled.
    is_idle: [bool; SLOTS],
    chosen_as: [Option<Whom>; SLOTS],
}

impl Rules for Notifications {
    type Wait = Start;
    type Action = Whom;

    fn make(&mut self, waits: &mut Waits, slot: usize, start: Start) {
        (self.is_idle[slot], self.chosen_as[slot]) = (true, None);
        if start == Start::Enabled {
            self.arrive(waits, slot, start);
        }
    }

    fn arrive(&mut self, waits: &mut Waits, slot: usize, _: Start) {
        if !std::mem::take(&mut self.is_idle[slot]) {
            return;
        }
        if std::mem::take(&mut self.is_kept) {
            waits.finish(slot, ());
        } else {
            waits.queue.push(slot);
        }
    }

    fn leave(&mut self, waits: &mut Waits, slot: usize, _: bool) {
        self.is_idle[slot] = false;
        if let Some(whom) = self.chosen_as[slot] {
            self.act(waits, whom);
        }
    }

    fn act(&mut self, waits: &mut Waits, whom: Whom) -> String {
        let place = match whom {
            Whom::First => (!waits.queue.is_empty()).then_some(0),
            Whom::Last => waits.queue.len().checked_sub(1),
            Whom::All => {
                let idle = std::mem::take(&mut self.is_idle);
                waits.queue.extend((0..SLOTS).filter(|&slot| idle[slot]));
                waits.finish_all(());
                return String::new();
            }
        };
        match place.map(|place| waits.queue.remove(place)) {
            Some(slot) => {
                self.chosen_as[slot] = Some(whom);
                waits.finish(slot, ());
            }
            None => self.is_kept = true,
        }
        String::new()
    }
}

/// A macro, since the two crates share names and not traits.
macro_rules! driven_notify {
    ($notify:ty, $into_wait:expr) => {
        driven(
            <$notify>::new(),
            |notify, start, signal| {
                let mut notified = Box::pin(notify.notified_owned());
                if start == Start::Enabled {
                    notified.as_mut().enable();
                }
                $into_wait(notified, signal)
            },
            |notify, whom| {
                match whom {
                    Whom::First => notify.notify_one(),
                    Whom::Last => notify.notify_last(),
                    Whom::All => notify.notify_waiters(),
                }
                String::new()
            },
        )
    };
}

#[test]
fn notify_follows_its_reference() {
    // `until` takes its wait by value, and one that is enabled cannot move.
    let until = |mut wait: Pin<Box<aqs::OwnedNotified>>, signal: Flag| {
        described(poll_fn(move |cx| match wait.as_mut().poll(cx) {
            Poll::Pending if signal.0.get() => wait.as_mut().poll_give_up(cx),
            poll => poll.map(Ok),
        }))
    };
    let real = || driven_notify!(Notify, until);
    assert_follows(Notifications::default(), select(STARTS), select(WHOMS), real);
}

#[test]
fn notify_follows_tokio() {
    assert_agree(select(STARTS), select(WHOMS).prop_map(Act::Own), || {
        (
            driven_notify!(Notify, |wait, _| boxed(wait, |()| String::new())),
            driven_notify!(tokio::sync::Notify, |wait, _| boxed(wait, |()| String::new())),
        )
    });
}
