//! `update`, and the range of the state.

use aqs::{Fairness, Synchronizer};

use crate::common::{Level, Seats, assert_panics, queue};

const MAX_STATE: u64 = Synchronizer::<Seats>::MAX_STATE;

#[test]
fn an_update_returns_the_state_that_it_acted_on() {
    let seats = Synchronizer::new(Seats, 3);
    for waiter in [None, Some(100)].into_iter().map(|n| n.map(|n| queue(seats.acquire(n)))) {
        assert_eq!(seats.update(|free| Some(free + 1)), Ok(3));
        assert_eq!(seats.update(|_| None), Err(4));
        assert_eq!(seats.update(|_| Some(3)), Ok(4));
        assert_eq!(seats.has_waiters(), waiter.is_some());
    }
}

#[test]
fn waiters_see_a_state_that_is_replaced_at_once() {
    let level = Synchronizer::new(Level, 0);
    let mut waiters: Vec<_> = (0..100).map(|_| queue(level.acquire(1))).collect();
    level.update(|_| Some(1)).unwrap();
    level.update(|_| Some(0)).unwrap();
    assert!(waiters.iter_mut().all(|waiter| waiter.woken().is_ok()));
}

#[test]
fn an_update_cannot_take_what_a_woken_waiter_is_coming_for() {
    let seats = Synchronizer::with_fairness(Seats, 0, Fairness::Barging);
    let mut waiter = queue(seats.acquire(1));
    seats.release(1);
    assert_eq!(seats.update(|_| Some(0)), Ok(0));
    assert!(waiter.woken().is_ok());
}

#[test]
fn the_largest_state_works_with_waiters() {
    assert_eq!(MAX_STATE, (1 << 52) - 1);
    let level = Synchronizer::new(Level, MAX_STATE);
    let mut waiter = queue(level.acquire(0));
    assert_eq!(level.state(), MAX_STATE);
    assert_eq!(level.update(|_| Some(0)), Ok(MAX_STATE));
    assert!(waiter.woken().is_ok());
}

#[test]
fn a_state_out_of_range_panics_and_changes_nothing() {
    assert_panics("MAX_STATE", || Synchronizer::new(Seats, MAX_STATE + 1));
    let seats = Synchronizer::new(Seats, 1);
    let overflow = || {
        assert_panics("MAX_STATE", || seats.update(|_| Some(MAX_STATE + 1)));
        assert_panics("MAX_STATE", || seats.release(MAX_STATE));
        assert_eq!(seats.state(), 1);
    };
    overflow();
    let mut waiter = queue(seats.acquire(2));
    overflow();
    seats.release(1);
    assert!(waiter.woken().is_ok());
}
