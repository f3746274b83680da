//! A waiter that is woken ahead of its turn, racing the hand-overs on either side of that wake.

use std::sync::Arc;

use aqs::Synchronizer;

use crate::harness::{Task, model, shared, spawn};
use crate::policies::Seats;

/// No seat is free, and the next hand-over that leaves a waiter behind wakes that waiter.
fn rested() -> Arc<Synchronizer<Seats>> {
    let seats = shared(Synchronizer::new(Seats, 0));
    let [first, second] = [1, 1].map(|n| Task::queued(seats.acquire(n)));
    seats.release(1);
    first.finish().unwrap().forget();
    drop(second);
    seats
}

#[test]
fn an_early_poll_races_the_grant_that_brings_no_second_wake() {
    model(|| {
        let seats = rested();
        let [holder, next] = [1, 1].map(|n| Task::queued(seats.acquire(n)));
        seats.release(1);
        assert!(next.is_woken());
        holder.finish().unwrap().forget();
        let releaser = spawn(&seats, |seats| seats.release(1));
        drop(next.run().unwrap());
        releaser.join().unwrap();
        assert_eq!((seats.state(), seats.has_waiters()), (1, false));
    });
}

#[test]
fn a_change_of_waker_races_the_wake_ahead() {
    model(|| {
        let seats = rested();
        let [_holder, mut next] = [1, 1].map(|n| Task::queued(seats.acquire(n)));
        let releaser = spawn(&seats, |seats| (0..2).for_each(|_| seats.release(1)));
        next.change_waker();
        assert!(next.run().is_ok());
        releaser.join().unwrap();
    });
}

#[test]
fn a_drop_races_the_wake_ahead_and_strands_nobody() {
    model(|| {
        let seats = rested();
        let [holder, dropped, last] = [1, 1, 1].map(|n| Task::queued(seats.acquire(n)));
        let releaser = spawn(&seats, |seats| seats.release(1));
        drop(dropped);
        drop(holder.finish().unwrap());
        drop(last.finish().unwrap());
        releaser.join().unwrap();
        assert_eq!((seats.state(), seats.has_waiters()), (1, false));
    });
}

#[test]
fn a_decoy_behind_a_sleeper_races_its_own_poll_and_is_served_in_order() {
    model(|| {
        let seats = rested();
        let [holder, sleeper, decoy] = [1, 1, 1].map(|n| Task::queued(seats.acquire(n)));
        seats.release(1);
        assert!(decoy.is_woken() && !sleeper.is_woken());
        holder.finish().unwrap().forget();
        let releaser = spawn(&seats, |seats| (0..2).for_each(|_| seats.release(1)));
        decoy.run().unwrap().forget();
        sleeper.finish().unwrap().forget();
        releaser.join().unwrap();
        assert_eq!((seats.state(), seats.has_waiters()), (0, false));
    });
}

#[test]
fn the_drop_of_the_last_waiter_races_its_choice_as_the_decoy() {
    model(|| {
        let seats = rested();
        let [holder, sleeper, dropped] = [1, 1, 1].map(|n| Task::queued(seats.acquire(n)));
        let releaser = spawn(&seats, |seats| seats.release(1));
        drop(dropped);
        releaser.join().unwrap();
        drop(holder.finish().unwrap());
        drop(sleeper.finish().unwrap());
        assert_eq!((seats.state(), seats.has_waiters()), (1, false));
    });
}
