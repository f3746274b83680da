//! Both once cells against plain models, and against tokio's.

use aqs::{OnceCell, SetError, SetOnce, SetOnceError};
use proptest::prelude::*;

use super::real::{Flag, described, driven};
use super::reference::{Rules, Waits};
use super::{Act, assert_follows, show};
use crate::harness::{assert_agree, boxed};

type Made = Result<u8, u8>;

#[derive(Clone, Copy, Debug)]
struct Initialiser {
    gives: Made,
    /// It finishes only when it is polled while the cell's work is [`Action::Done`].
    is_slow: bool,
}

impl Initialiser {
    async fn run(self, done: Flag) -> Made {
        if self.is_slow {
            done.await;
        }
        self.gives
    }
}

#[derive(Clone, Copy, Debug)]
enum Action {
    Set(u8),
    Get,
    Done(bool),
}

/// Most fail, since the first success is the end of all waiting.
fn initialisers() -> impl Strategy<Value = Initialiser> {
    (prop::result::maybe_ok_weighted(0.2, any::<u8>(), any::<u8>()), prop::bool::weighted(0.7))
        .prop_map(|(gives, is_slow)| Initialiser { gives, is_slow })
}

fn actions() -> impl Strategy<Value = Action> {
    prop_oneof![
        1 => any::<u8>().prop_map(Action::Set),
        3 => Just(Action::Get),
        3 => prop::bool::weighted(0.4).prop_map(Action::Done),
    ]
}

#[derive(Clone, Default)]
struct Lazy {
    value: Option<u8>,
    turn: Option<usize>,
    is_done: bool,
}

impl Lazy {
    fn pass_turn(&mut self, waits: &mut Waits) {
        self.turn = (!waits.queue.is_empty()).then(|| waits.queue.remove(0));
        self.turn.inspect(|&next| waits.wake(next));
    }
}

impl Rules for Lazy {
    type Wait = Initialiser;
    type Action = Action;

    fn arrive(&mut self, waits: &mut Waits, slot: usize, _: Initialiser) {
        match (self.value, self.turn) {
            (Some(value), _) => waits.finish(slot, Made::Ok(value)),
            (None, Some(_)) => waits.queue.push(slot),
            (None, None) => self.turn = Some(slot),
        }
    }

    fn work(&mut self, waits: &mut Waits, slot: usize, init: Initialiser) {
        if self.turn == Some(slot) && (self.is_done || !init.is_slow) {
            waits.finish(slot, init.gives);
            self.value = init.gives.ok();
            if self.value.is_some() {
                waits.finish_all(init.gives);
            }
            self.pass_turn(waits);
        }
    }

    fn leave(&mut self, waits: &mut Waits, slot: usize, _: bool) {
        if self.turn == Some(slot) {
            self.pass_turn(waits);
        }
    }

    fn act(&mut self, _: &mut Waits, action: Action) -> String {
        match action {
            Action::Set(value) => show(match (self.value, self.turn) {
                (Some(_), _) => Err(SetError::AlreadyInitializedError(value)),
                (None, Some(_)) => Err(SetError::InitializingError(value)),
                (None, None) => {
                    self.value = Some(value);
                    Ok(())
                }
            }),
            Action::Get => show(self.value),
            Action::Done(is_done) => show(std::mem::replace(&mut self.is_done, is_done)),
        }
    }
}

/// A macro, since the two crates share names and not traits. It ends with the method that has a
/// wait give up on the signal, if it should.
macro_rules! driven_cell {
    ($cell:ty $(, $until:ident)?) => {{
        let done = Flag::default();
        let shared = done.clone();
        driven(
            <$cell>::new(),
            move |cell, init: Initialiser, _signal| {
                let done = shared.clone();
                described(async move {
                    let made = cell.get_or_try_init(|| init.run(done))$(.$until(_signal))?.await;
                    driven_cell!(@copy made $($until)?)
                })
            },
            move |cell, action| match action {
                Action::Set(value) => show(cell.set(value)),
                Action::Get => show(cell.get()),
                Action::Done(is_done) => show(done.0.replace(is_done)),
            },
        )
    }};
    (@copy $made:ident) => { Ok::<_, ()>($made.copied()) };
    (@copy $made:ident $until:ident) => { $made.map(Result::<&u8, u8>::copied) };
}

#[test]
fn the_once_cell_follows_its_reference() {
    assert_follows(Lazy::default(), initialisers(), actions(), || {
        driven_cell!(OnceCell<u8>, until)
    });
}

#[test]
fn the_once_cell_follows_tokio() {
    assert_agree(initialisers(), actions().prop_map(Act::Own), || {
        (driven_cell!(OnceCell<u8>), driven_cell!(tokio::sync::OnceCell<u8>))
    });
}

#[derive(Clone)]
struct Eager(Option<u8>);

impl Rules for Eager {
    type Wait = ();
    /// Sets the value, if there is one, and reads the cell.
    type Action = Option<u8>;

    fn arrive(&mut self, waits: &mut Waits, slot: usize, (): ()) {
        match self.0 {
            Some(value) => waits.finish(slot, value),
            None => waits.queue.push(slot),
        }
    }

    fn act(&mut self, waits: &mut Waits, value: Option<u8>) -> String {
        let set = value.map(|value| {
            if self.0.is_some() {
                return Err(SetOnceError(value));
            }
            self.0 = Some(value);
            waits.finish_all(value);
            Ok(())
        });
        show((set, self.0))
    }
}

fn rare_values() -> impl Strategy<Value = Option<u8>> {
    prop::option::weighted(0.3, any::<u8>())
}

#[test]
fn set_once_follows_its_reference() {
    assert_follows(Eager(None), Just(()), rare_values(), || {
        driven(
            SetOnce::new(),
            |cell, (), signal| described(async move { cell.wait().until(signal).await.copied() }),
            |cell, value: Option<u8>| show((value.map(|value| cell.set(value)), cell.get())),
        )
    });
}

#[test]
fn set_once_follows_tokio() {
    macro_rules! driven_set_once {
        ($cell:ty) => {
            driven(
                <$cell>::new(),
                |cell, (), _| boxed(async move { *cell.wait().await }, u8::to_string),
                |cell, value: Option<u8>| show((value.map(|value| cell.set(value)), cell)),
            )
        };
    }

    assert_agree(Just(()), rare_values().prop_map(Act::Own), || {
        (driven_set_once!(SetOnce<u8>), driven_set_once!(tokio::sync::SetOnce<u8>))
    });
}
