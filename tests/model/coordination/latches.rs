//! The latch, the wait group and the event: a count, at whose zero everyone passes.

use std::sync::Arc;

use aqs::{CountDownLatch, Event, WaitGroup};
use proptest::prelude::*;
use proptest::sample::select;

use super::real::{described, driven};
use super::reference::{Rules, Waits};
use super::{assert_follows, show};

#[derive(Clone, Copy, Debug)]
enum Action {
    Up,
    Down,
}

#[derive(Clone)]
struct Count {
    count: usize,
    max: usize,
}

impl Rules for Count {
    type Wait = ();
    type Action = Action;

    fn arrive(&mut self, waits: &mut Waits, slot: usize, (): ()) {
        if self.count == 0 { waits.finish(slot, ()) } else { waits.queue.push(slot) }
    }

    fn act(&mut self, waits: &mut Waits, action: Action) -> String {
        self.count = match action {
            Action::Up => self.max.min(self.count + 1),
            Action::Down => self.count.saturating_sub(1),
        };
        if self.count == 0 {
            waits.finish_all(());
        }
        show(self.count)
    }
}

#[test]
fn the_latch_follows_its_reference() {
    for count in [0, 1, 4] {
        assert_follows(Count { count, max: count }, Just(()), Just(Action::Down), || {
            driven(
                CountDownLatch::new(count as u32),
                |latch, (), signal| described(async move { latch.wait().until(signal).await }),
                |latch, _| {
                    latch.count_down();
                    show(latch.count())
                },
            )
        });
    }
}

#[test]
fn the_wait_group_follows_its_reference() {
    let actions = select(&[Action::Up, Action::Down]);
    assert_follows(Count { count: 0, max: usize::MAX }, Just(()), actions, || {
        let mut tickets = Vec::new();
        driven(
            WaitGroup::new(),
            |group, (), signal| described(async move { group.wait().until(signal).await }),
            move |group, action| {
                match (action, tickets.len() % 2) {
                    (Action::Up, 0) => tickets.push(Arc::clone(group).ticket_owned()),
                    (Action::Up, _) => tickets.push(tickets[0].clone()),
                    (Action::Down, _) => drop(tickets.pop()),
                }
                show(group.count())
            },
        )
    });
}

#[test]
fn the_event_follows_its_reference() {
    let actions = select(&[Action::Up, Action::Down]);
    assert_follows(Count { count: 1, max: 1 }, Just(()), actions, || {
        driven(
            Event::new(),
            |event, (), signal| described(async move { event.wait().until(signal).await }),
            |event, action| {
                match action {
                    Action::Up => event.reset(),
                    Action::Down => event.set(),
                }
                show(u8::from(!event.is_set()))
            },
        )
    });
}
