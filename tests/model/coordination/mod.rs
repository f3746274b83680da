//! Reference models of the latches, barriers, `Notify` and the once cells.

mod barriers;
mod latches;
mod notify;
mod once;
mod phaser;
mod real;
mod reference;

use std::fmt::Debug;

use proptest::prelude::*;

use crate::harness::{Machine, assert_agree};
use reference::{Reference, Rules};

/// An action of the primitive's own, or one on the signal that makes its waits give up.
#[derive(Clone, Debug)]
enum Act<A> {
    Own(A),
    Signal(bool),
}

/// Asserts that the primitive made by `real` does what `rules` say.
#[track_caller]
fn assert_follows<R: Rules + Clone, M: Machine<R::Wait, Act<R::Action>>>(
    rules: R,
    waits: impl Strategy<Value = R::Wait>,
    actions: impl Strategy<Value = R::Action>,
    real: impl Fn() -> M,
) {
    let actions = prop_oneof![
        4 => actions.prop_map(Act::Own),
        1 => prop::bool::weighted(0.4).prop_map(Act::Signal),
    ];
    assert_agree(waits, actions, || (real(), Reference::new(rules.clone())));
}

fn show(value: impl Debug) -> String {
    format!("{value:?}")
}
