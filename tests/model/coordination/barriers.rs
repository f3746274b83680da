//! Both barriers against plain models, and `Barrier` against tokio's.

use std::panic::{AssertUnwindSafe, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use aqs::{Barrier, CyclicBarrier, Wait};
use futures::FutureExt;
use proptest::prelude::*;
use proptest::sample::select;

use super::real::{described, driven};
use super::reference::{Rules, Waits};
use super::{assert_follows, show};
use crate::common::{Probe, queue};
use crate::harness::{Driven, Machine, Seen, assert_agree, boxed};

#[derive(Clone)]
struct Rounds {
    parties: usize,
}

impl Rules for Rounds {
    type Wait = ();
    type Action = ();

    fn arrive(&mut self, waits: &mut Waits, slot: usize, (): ()) {
        if waits.queue.len() + 1 < self.parties {
            return waits.queue.push(slot);
        }
        waits.finish_all(false);
        waits.finish(slot, true);
    }

    fn act(&mut self, waits: &mut Waits, (): ()) -> String {
        format!("Barrier {{ parties: {}, arrived: {} }}", self.parties.max(1), waits.queue.len())
    }
}

#[test]
fn the_barrier_follows_its_reference() {
    for parties in [0, 2, 3, 4] {
        assert_follows(Rounds { parties }, Just(()), Just(()), || {
            driven(
                Barrier::new(parties),
                |barrier, (), signal| {
                    described(async move {
                        barrier.wait().map_output(|it| it.is_leader()).until(signal).await
                    })
                },
                |barrier, ()| show(barrier),
            )
        });
    }
}

/// Never drops a party that waits, which is where the two barriers differ.
struct Patient<M>(M);

impl<M: Machine<(), ()>> Machine<(), ()> for Patient<M> {
    fn create(&mut self, slot: usize, (): ()) {
        self.0.create(slot, ());
    }

    fn poll(&mut self, slot: usize, new_waker: bool) {
        self.0.poll(slot, new_waker);
    }

    fn drop_slot(&mut self, slot: usize) {
        if self.seen(slot) != Seen::Waiting {
            self.0.drop_slot(slot);
        }
    }

    fn act(&mut self, (): ()) -> String {
        self.0.act(())
    }

    fn seen(&self, slot: usize) -> Seen {
        self.0.seen(slot)
    }
}

/// tokio wakes a round in no fixed order, so that is not compared.
#[test]
fn the_barrier_follows_tokio() {
    macro_rules! patient {
        ($barrier:expr) => {{
            let barrier = Arc::new($barrier);
            let start = move |()| {
                let barrier = Arc::clone(&barrier);
                boxed(async move { barrier.wait().await }, |result| show(result))
            };
            Patient(Driven::new(start, |()| String::new()))
        }};
    }

    for parties in [0, 2, 3] {
        assert_agree(Just(()), Just(()), || {
            (patient!(Barrier::new(parties)), patient!(tokio::sync::Barrier::new(parties)))
        });
    }
}

#[test]
fn unlike_in_tokio_a_dropped_party_is_not_counted() {
    let (ours, theirs) = (Barrier::new(2), tokio::sync::Barrier::new(2));
    drop((queue(ours.wait()), queue(theirs.wait())));
    assert!(Probe::new(ours.wait()).poll().is_pending());
    assert!(Probe::new(theirs.wait()).poll().is_ready());
}

#[derive(Clone, Copy, Debug)]
enum Action {
    Reset,
    /// The action panics the next time that it runs.
    Spoil,
    Inspect,
}

#[derive(Debug)]
enum Outcome {
    Led,
    Passed,
    Broken,
    Panicked,
}

#[derive(Clone, Default)]
struct Breakable {
    parties: usize,
    is_broken: bool,
    is_spoilt: bool,
    runs: u32,
}

impl Breakable {
    fn fail(&mut self, waits: &mut Waits) {
        self.is_broken = true;
        waits.finish_all(Outcome::Broken);
    }
}

impl Rules for Breakable {
    type Wait = ();
    type Action = Action;

    fn arrive(&mut self, waits: &mut Waits, slot: usize, (): ()) {
        if self.is_broken {
            waits.finish(slot, Outcome::Broken);
        } else if waits.queue.len() + 1 < self.parties {
            waits.queue.push(slot);
        } else if std::mem::take(&mut self.is_spoilt) {
            self.fail(waits);
            waits.finish(slot, Outcome::Panicked);
        } else {
            self.runs += 1;
            waits.finish_all(Outcome::Passed);
            waits.finish(slot, Outcome::Led);
        }
    }

    fn leave(&mut self, waits: &mut Waits, _: usize, was_queued: bool) {
        if was_queued {
            self.fail(waits);
        }
    }

    fn act(&mut self, waits: &mut Waits, action: Action) -> String {
        match action {
            Action::Reset => {
                waits.finish_all(Outcome::Broken);
                self.is_broken = false;
            }
            Action::Spoil => self.is_spoilt = true,
            Action::Inspect => {}
        }
        show((self.is_broken, waits.queue.len(), self.runs))
    }
}

#[test]
fn the_cyclic_barrier_follows_its_reference() {
    use Action::*;

    for parties in 1..=3 {
        let actions = select(&[Reset, Reset, Reset, Spoil, Inspect, Inspect]);
        assert_follows(Breakable { parties, ..Breakable::default() }, Just(()), actions, || {
            let script = Arc::new((AtomicBool::new(false), AtomicU32::new(0)));
            let shared = Arc::clone(&script);
            let barrier = CyclicBarrier::with_action(parties, move || {
                if shared.0.swap(false, Relaxed) {
                    resume_unwind(Box::new("spoilt"));
                }
                shared.1.fetch_add(1, Relaxed);
            });
            driven(
                barrier,
                |barrier, (), signal| {
                    described(async move {
                        let wait = barrier.wait().map_output(|result| match result {
                            Ok(result) if result.is_leader() => Outcome::Led,
                            Ok(_) => Outcome::Passed,
                            Err(_) => Outcome::Broken,
                        });
                        let caught = AssertUnwindSafe(wait.until(signal)).catch_unwind().await;
                        caught.unwrap_or(Ok(Outcome::Panicked))
                    })
                },
                move |barrier, action| {
                    match action {
                        Reset => barrier.reset(),
                        Spoil => script.0.store(true, Relaxed),
                        Inspect => {}
                    }
                    show((barrier.is_broken(), barrier.arrived(), script.1.load(Relaxed)))
                },
            )
        });
    }
}
