//! Policies that grant, wait and reject.

use aqs::CheckStep::{Acquire, Release, Update};
use aqs::{CheckErrorKind, Checker, Rejection, Request, Synchronizer, Verdict};

use super::{ONE, Rules, SEATS, assert_fault, assert_right};

const TWO: Request = Request::Shared(2);
const MAX_STATE: u64 = Synchronizer::<Rules>::MAX_STATE;

#[test]
fn a_broken_invariant_is_reached_by_the_fewest_steps() {
    // Trying the requests in order would take four steps of one seat.
    let checker = Checker::new(SEATS, 4).request(ONE).request(TWO);
    let checker = checker.invariant("holds", |_| true).invariant("one free", |now| now.state > 0);
    assert_fault(checker, CheckErrorKind::Invariant("one free"), &[Acquire(TWO); 2]);
}

#[test]
fn the_start_is_checked() {
    let checker = Checker::new(SEATS, 0).invariant("one free", |now| now.state > 0);
    assert_fault(checker, CheckErrorKind::Invariant("one free"), &[]);
    assert_fault(
        Checker::new(SEATS, MAX_STATE + 1),
        CheckErrorKind::OutOfRange(MAX_STATE + 1),
        &[],
    );
}

#[test]
fn holders_release_in_any_order() {
    // The state is a stack of digits, which is right only if the last to come leaves first.
    let stack = Rules {
        try_acquire: |stack, digit| Verdict::grant(stack * 10 + digit),
        release: |stack, _| stack / 10,
        ..SEATS
    };
    let checker = Checker::new(stack, 0)
        .request(ONE)
        .request(TWO)
        .invariant("sole", |now| now.holders.len() != 1 || now.holders[0].arg() == now.state);
    let steps = [Acquire(ONE), Acquire(TWO), Release(ONE)];
    assert_fault(checker, CheckErrorKind::Invariant("sole"), &steps);
}

#[test]
fn a_grant_a_release_or_an_update_can_leave_the_range() {
    let unguarded =
        Rules { try_acquire: |free, wanted| Verdict::grant(free.wrapping_sub(wanted)), ..SEATS };
    let checker = Checker::new(unguarded, 1).request(ONE);
    assert_fault(checker, CheckErrorKind::OutOfRange(u64::MAX), &[Acquire(ONE); 2]);

    let too_large = CheckErrorKind::OutOfRange(MAX_STATE + 1);
    let checker = Checker::new(SEATS, MAX_STATE - 1).update("add", |free| Some(free + 1));
    assert_fault(checker, too_large, &[Update("add"); 2]);

    let checker = Checker::new(SEATS, MAX_STATE).request(ONE).update("fill", |_| Some(MAX_STATE));
    assert_fault(checker, too_large, &[Acquire(ONE), Update("fill"), Release(ONE)]);
}

#[test]
fn a_panic_comes_with_its_steps() {
    let checker = Checker::new(SEATS, 1).update("remove", |free| {
        assert!(free > 0, "below zero");
        Some(free - 1)
    });
    assert_fault(checker, CheckErrorKind::Panicked, &[Update("remove"); 2]);
}

#[test]
fn a_release_that_gives_back_too_little_is_found() {
    let one_only = Rules { release: |free, _| free + 1, ..SEATS };
    let kind = CheckErrorKind::NotGivenBack { held: TWO, expected: 3, released: 2 };
    assert_fault(Checker::new(one_only, 3).request(ONE).request(TWO), kind, &[Acquire(TWO)]);
}

#[test]
fn a_release_that_frees_other_holds_is_found() {
    let resets = Rules { release: |_, _| 3, ..SEATS };
    let kind = CheckErrorKind::NotGivenBack { held: ONE, expected: 2, released: 3 };
    assert_fault(Checker::new(resets, 3).request(ONE), kind, &[Acquire(ONE); 2]);
}

#[test]
fn a_release_of_a_grant_that_took_nothing_must_change_nothing() {
    let shuts_behind = Rules {
        try_acquire: |open, _| Verdict::grant_or_wait((open == 1).then_some(1)),
        release: |_, _| 0,
        ..SEATS
    };
    let checker = Checker::new(shuts_behind, 0).request(ONE).update("open", |_| Some(1));
    let kind = CheckErrorKind::NotGivenBack { held: ONE, expected: 1, released: 0 };
    assert_fault(checker, kind, &[Update("open"), Acquire(ONE)]);
}

#[test]
fn a_hold_has_the_argument_that_its_grant_gave_it() {
    let partial = Rules {
        try_acquire: |free, wanted| {
            Verdict::grant(free - wanted.min(free)).with_arg(wanted.min(free))
        },
        ..SEATS
    };
    assert_right(Checker::new(partial, 3).request(TWO).invariant("three in all", |now| {
        now.state + now.holders.iter().map(|held| held.arg()).sum::<u64>() == 3
    }));

    let untold =
        Rules { try_acquire: |free, wanted| Verdict::grant(free - wanted.min(free)), ..SEATS };
    let kind = CheckErrorKind::NotGivenBack { held: TWO, expected: 1, released: 2 };
    assert_fault(Checker::new(untold, 3).request(TWO), kind, &[Acquire(TWO); 2]);
}

#[test]
fn unrestored_bits_may_differ_after_a_release() {
    // Bit 0 is the lock, and the two above it count releases.
    let versioned = Rules {
        try_acquire: |state, _| Verdict::grant_or_wait((state & 1 == 0).then_some(state + 1)),
        release: |state, _| (state + 1) % 8,
        ..SEATS
    };
    let checker = || Checker::new(versioned, 0).request(ONE);
    assert_right(checker().unrestored_bits(0b110));
    let kind = CheckErrorKind::NotGivenBack { held: ONE, expected: 2, released: 4 };
    let steps = [Acquire(ONE), Release(ONE), Acquire(ONE)];
    assert_fault(checker().unrestored_bits(0b010), kind, &steps);
}

#[test]
fn a_rejected_request_holds_nothing() {
    let shut = Rules { try_acquire: |_, _| Verdict::reject(Rejection::Closed), ..SEATS };
    assert_eq!(Checker::new(shut, 1).request(ONE).run().unwrap().snapshots(), 1);
}

#[test]
fn a_conditional_request_is_made_only_when_allowed() {
    let checker = Checker::new(SEATS, 9)
        .request_if(TWO, |now| now.holders.contains(&ONE))
        .request(ONE)
        .invariant("no two", |now| !now.holders.contains(&TWO));
    assert_fault(checker, CheckErrorKind::Invariant("no two"), &[Acquire(ONE), Acquire(TWO)]);
}
