//! Drives a primitive and a reference through the same steps, and compares what can be seen.

use std::fmt::Debug;
use std::pin::Pin;
use std::task::Poll;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::common::{Probe, scaled};

/// Few, so that random steps often meet the same wait.
pub const SLOTS: usize = 5;

/// A step of a test. `W` says which wait to start, and `A` what else to do to the primitive.
#[derive(Clone, Debug)]
pub enum Step<W, A> {
    /// Makes a wait, unpolled, if the slot is empty.
    Create(usize, W),
    Poll(usize),
    /// Polls with a new waker.
    Repoll(usize),
    /// Drops the slot's wait, or its output, which for a guard is a release.
    Drop(usize),
    Act(A),
}

/// What is seen of a slot after a step.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Seen {
    #[default]
    Empty,
    Unpolled,
    Waiting,
    /// Woken since its last poll.
    Woken,
    /// Finished, with this description of its output.
    Done(String),
}

/// Something that takes steps: a primitive through [`Driven`], or a plain model.
pub trait Machine<W, A> {
    fn create(&mut self, slot: usize, wait: W);
    /// Called only for a slot that holds an unfinished wait.
    fn poll(&mut self, slot: usize, new_waker: bool);
    /// Called only for a slot that is not empty.
    fn drop_slot(&mut self, slot: usize);
    /// Describes the result, if there is one.
    fn act(&mut self, action: A) -> String;
    fn seen(&self, slot: usize) -> Seen;
}

/// A finished wait: a description to compare, and whatever must live until the slot is dropped.
pub struct Output(
    pub String,
    #[allow(dead_code, reason = "kept for its drop")] pub Box<dyn std::any::Any>,
);
pub type BoxedWait = Pin<Box<dyn Future<Output = Output>>>;

/// Wraps a wait that exists already, so that its creation is not put off until its first poll.
pub fn boxed<F>(wait: F, describe: fn(&F::Output) -> String) -> BoxedWait
where
    F: Future + 'static,
{
    Box::pin(async move {
        let output = wait.await;
        Output(describe(&output), Box::new(output))
    })
}

enum Slot {
    Empty,
    Waiting { probe: Probe<BoxedWait>, polled: bool },
    Done(Output),
}

/// A real primitive, behind two closures: one starts its waits and one acts on it.
pub struct Driven<S, T> {
    slots: [Slot; SLOTS],
    start: S,
    act: T,
}

impl<S, T> Driven<S, T> {
    pub fn new(start: S, act: T) -> Self {
        Self { slots: [const { Slot::Empty }; SLOTS], start, act }
    }
}

impl<W, A, S: FnMut(W) -> BoxedWait, T: FnMut(A) -> String> Machine<W, A> for Driven<S, T> {
    fn create(&mut self, slot: usize, wait: W) {
        self.slots[slot] = Slot::Waiting { probe: Probe::new((self.start)(wait)), polled: false };
    }

    fn poll(&mut self, slot: usize, new_waker: bool) {
        let Slot::Waiting { probe, polled } = &mut self.slots[slot] else { unreachable!() };
        if new_waker {
            probe.change_waker();
        }
        *polled = true;
        if let Poll::Ready(output) = probe.poll() {
            self.slots[slot] = Slot::Done(output);
        }
    }

    fn drop_slot(&mut self, slot: usize) {
        self.slots[slot] = Slot::Empty;
    }

    fn act(&mut self, action: A) -> String {
        (self.act)(action)
    }

    fn seen(&self, slot: usize) -> Seen {
        match &self.slots[slot] {
            Slot::Empty => Seen::Empty,
            Slot::Waiting { polled: false, .. } => Seen::Unpolled,
            Slot::Waiting { probe, .. } if probe.is_woken() => Seen::Woken,
            Slot::Waiting { .. } => Seen::Waiting,
            Slot::Done(output) => Seen::Done(output.0.clone()),
        }
    }
}

fn take_step<W, A>(machine: &mut impl Machine<W, A>, step: Step<W, A>) -> (String, [Seen; SLOTS]) {
    let is_empty = |slot| machine.seen(slot) == Seen::Empty;
    let is_unfinished = |slot| !matches!(machine.seen(slot), Seen::Empty | Seen::Done(_));
    let mut result = String::new();
    match step {
        Step::Create(slot, wait) if is_empty(slot) => machine.create(slot, wait),
        Step::Poll(slot) if is_unfinished(slot) => machine.poll(slot, false),
        Step::Repoll(slot) if is_unfinished(slot) => machine.poll(slot, true),
        Step::Drop(slot) if !is_empty(slot) => machine.drop_slot(slot),
        Step::Act(action) => result = machine.act(action),
        _ => {}
    }
    (result, std::array::from_fn(|slot| machine.seen(slot)))
}

/// A seeded runner. `PROPTEST_CASES` asks for more cases.
pub fn runner() -> TestRunner {
    let mut config =
        Config { rng_seed: RngSeed::Fixed(0xA95), failure_persistence: None, ..Config::default() };
    config.cases = scaled(config.cases as usize, 2) as u32;
    TestRunner::new(config)
}

/// Asserts that both machines show the same results, wake-ups and outputs after every step.
#[track_caller]
pub fn assert_agree<W, A, L, R>(
    waits: impl Strategy<Value = W>,
    actions: impl Strategy<Value = A>,
    make: impl Fn() -> (L, R),
) where
    W: Clone + Debug,
    A: Clone + Debug,
    L: Machine<W, A>,
    R: Machine<W, A>,
{
    let step = prop_oneof![
        4 => (0..SLOTS, waits).prop_map(|(slot, wait)| Step::Create(slot, wait)),
        5 => (0..SLOTS).prop_map(Step::Poll),
        1 => (0..SLOTS).prop_map(Step::Repoll),
        2 => (0..SLOTS).prop_map(Step::Drop),
        2 => actions.prop_map(Step::Act),
    ];
    let outcome = runner().run(&prop::collection::vec(step, 1..120), |steps| {
        let (mut actual, mut expected) = make();
        for step in steps {
            prop_assert_eq!(take_step(&mut actual, step.clone()), take_step(&mut expected, step));
        }
        Ok(())
    });
    if let Err(failure) = outcome {
        panic!("{failure}");
    }
}
