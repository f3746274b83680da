//! Policies that enlist.

use aqs::CheckStep::{Acquire, GiveUp, Update};
use aqs::{CheckErrorKind, Checker, Rejection, Request, Synchronizer, Verdict};

use super::{Rules, SEATS, assert_fault, assert_right};
use crate::common::queue;

const NEW: u64 = 99;
const ARRIVE: Request = Request::Shared(NEW);
/// The low two bits count arrivals, and this one tells a round from the next.
const ROUND: u64 = 4;
const BROKEN: u64 = 8;
const COUNTED: CheckErrorKind = CheckErrorKind::Invariant("only waiters are counted");

/// For three parties. The last arrival's verdict is made by `trip`.
fn arrive(state: u64, arg: u64, trip: fn(u64) -> Verdict) -> Verdict {
    let round = state & ROUND;
    match arg {
        _ if state & BROKEN != 0 => Verdict::reject(Rejection::Broken),
        NEW if state % ROUND == 2 => trip(round ^ ROUND).with_arg(round),
        NEW => Verdict::enlist(state + 1).with_arg(round),
        _ if arg == round => Verdict::wait(),
        _ => Verdict::grant(state),
    }
}

const BARRIER: Rules = Rules {
    try_acquire: |state, arg| arrive(state, arg, Verdict::enlist),
    release: |state, _| state,
    withdraw: |state, _| state - 1,
    overtakes: false,
};

const TRIPS_BY_GRANT: Rules =
    Rules { try_acquire: |state, arg| arrive(state, arg, Verdict::grant), ..BARRIER };

fn barrier(rules: Rules) -> Checker<'static, Rules> {
    Checker::new(rules, 0)
        .request(ARRIVE)
        .invariant("only waiters are counted", |now| now.state % ROUND == now.enlisted.len() as u64)
}

#[test]
fn a_trip_is_no_fault() {
    assert_right(barrier(BARRIER));
    assert_right(barrier(Rules { overtakes: true, ..TRIPS_BY_GRANT }));
}

#[test]
fn a_trip_serves_every_party_in_one_step() {
    let checker = barrier(BARRIER).invariant("not all pass", |now| now.holders.len() < 3);
    assert_fault(checker, CheckErrorKind::Invariant("not all pass"), &[Acquire(ARRIVE); 3]);
}

#[test]
fn an_arrival_that_is_not_withdrawn_is_found() {
    let forgetful = Rules { withdraw: |state, _| state, ..BARRIER };
    assert_fault(barrier(forgetful), CheckErrorKind::NotWithdrawn(ARRIVE), &[Acquire(ARRIVE)]);

    let on_purpose = barrier(forgetful).unrestored_bits(u64::MAX);
    assert_fault(on_purpose, COUNTED, &[Acquire(ARRIVE), GiveUp(Request::Shared(0))]);
}

#[test]
fn a_rejected_waiter_is_withdrawn() {
    assert_right(barrier(BARRIER).update("break", |state| Some(state | BROKEN)));

    // Breaking clears the count, and the waiter's withdrawal then takes it below zero.
    let checker = barrier(BARRIER).update("break", |_| Some(BROKEN));
    assert_fault(checker, COUNTED, &[Acquire(ARRIVE), Update("break")]);
}

#[test]
fn an_enlistment_or_a_withdrawal_can_leave_the_range() {
    let too_large = CheckErrorKind::OutOfRange(u64::MAX);
    let enlists = Rules { try_acquire: |_, _| Verdict::enlist(u64::MAX), ..BARRIER };
    assert_fault(barrier(enlists), too_large, &[Acquire(ARRIVE)]);
    let withdraws = Rules { withdraw: |_, _| u64::MAX, ..BARRIER };
    assert_fault(barrier(withdraws), too_large, &[Acquire(ARRIVE), GiveUp(Request::Shared(0))]);
}

#[test]
fn a_trip_that_queues_behind_its_parties_is_a_deadlock() {
    assert_fault(barrier(TRIPS_BY_GRANT), CheckErrorKind::Deadlock(ARRIVE), &[Acquire(ARRIVE); 3]);

    let real = Synchronizer::new(TRIPS_BY_GRANT, 0);
    for party in &mut [(); 3].map(|()| queue(real.acquire_shared(NEW))) {
        party.assert_waits();
    }
}

#[test]
fn a_request_enlists_once() {
    let counts = Rules { try_acquire: |state, _| Verdict::enlist(state + 1), ..BARRIER };
    assert_right(barrier(counts).max_tasks(3));
}

#[test]
fn a_waiter_that_could_pass_is_not_withdrawn() {
    // Each waits for the state to reach its argument, so the second can be held up by the first.
    let levels = Rules {
        try_acquire: |level, arg| match level >= arg {
            true => Verdict::grant(level),
            false => Verdict::enlist(level),
        },
        withdraw: |level, arg| if level >= arg { u64::MAX } else { level },
        ..BARRIER
    };
    let checker = Checker::new(levels, 0).request(Request::Shared(2)).request(Request::Shared(1));
    assert_right(checker.update("raise", |_| Some(1)));
}

/// A lock in bit 0, which counts those who wait for it in the bits above.
const COUNTING_LOCK: Rules = Rules {
    try_acquire: |state, arg| match arg {
        NEW => Verdict::enlist(state + 2).with_arg(0),
        _ => Verdict::grant_or_wait((state & 1 == 0).then(|| state - 2 + 1)),
    },
    release: |state, _| state - 1,
    withdraw: |state, _| state - 2,
    ..SEATS
};

#[test]
fn an_enlisted_grant_is_given_back_with_its_enlistment() {
    assert_right(Checker::new(COUNTING_LOCK, 0).request(ARRIVE).invariant("counts", |now| {
        now.state == (now.holders.len() + 2 * now.enlisted.len()) as u64
    }));

    let leaks = Rules { release: |state, _| state, ..COUNTING_LOCK };
    let kind = CheckErrorKind::NotGivenBack { held: Request::Shared(0), expected: 0, released: 1 };
    assert_fault(Checker::new(leaks, 0).request(ARRIVE), kind, &[Acquire(ARRIVE)]);
}

#[test]
fn a_fault_unwraps_to_its_steps() {
    let fault = barrier(BARRIER).update("clear", |_| Some(0)).run().unwrap_err();
    let expected = r#"the invariant "only waiters are counted" is broken
  0. start: state 0
  1. acquire Shared(99): state 1, enlisted [Shared(0)]
  2. update "clear": state 0, enlisted [Shared(0)]"#;
    assert_eq!(format!("{fault:?}"), expected);
}
