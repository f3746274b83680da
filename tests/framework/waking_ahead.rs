//! A hand-over also wakes a waiter further back, for as long as the lock moves on before that waiter
//! is polled.

use std::collections::VecDeque;
use std::thread;

use aqs::{Acquire, Synchronizer};
use tokio::runtime::Builder;

use crate::common::{Probe, Seats, assert_panics, queue};
use crate::hook::{Event, hook_once};

type Line<'a> = VecDeque<Probe<Acquire<&'a Synchronizer<Seats>>>>;

/// Hands the seat to the first waiter, who then queues again. Returns whether any waiter is awake.
fn hand_over<'a>(seats: &'a Synchronizer<Seats>, line: &mut Line<'a>) -> bool {
    seats.release(1);
    line.pop_front().unwrap().woken().unwrap().forget();
    line.push_back(queue(seats.acquire(1)));
    line.iter().any(Probe::is_woken)
}

/// As [`hand_over`], with the release on a new thread.
fn hand_over_elsewhere<'a>(seats: &'a Synchronizer<Seats>, line: &mut Line<'a>) {
    thread::scope(|scope| scope.spawn(|| seats.release(1)).join().unwrap());
    line.pop_front().unwrap().woken().unwrap().forget();
    line.push_back(queue(seats.acquire(1)));
}

/// Polls each decoy before its turn, until the queue rests. Returns how many there were.
fn waste_decoys<'a>(seats: &'a Synchronizer<Seats>, line: &mut Line<'a>) -> usize {
    let mut wasted = 0;
    for _ in 0..500 {
        wasted += usize::from(line[3].is_woken());
        assert!(line[3].poll().is_pending());
        hand_over(seats, line);
    }
    wasted
}

/// A line whose fourth waiter has just been woken ahead.
fn warm_up(seats: &Synchronizer<Seats>) -> Line<'_> {
    let runtime = Builder::new_multi_thread().worker_threads(1).build().unwrap();
    let _inside = runtime.enter();
    let mut line = line_of_six(seats);
    assert_eq!((0..1000).position(|_| hand_over(seats, &mut line)), Some(512));
    let woken: Vec<_> = line.iter().map(Probe::is_woken).collect();
    assert_eq!(woken, [false, false, false, true, false, false]);
    line
}

fn line_of_six(seats: &Synchronizer<Seats>) -> Line<'_> {
    (0..6).map(|_| queue(seats.acquire(1))).collect()
}

#[test]
fn nobody_is_woken_ahead_where_no_worker_could_steal_the_holder() {
    let seats = Synchronizer::new(Seats, 0);
    let mut line = line_of_six(&seats);
    assert!(!(0..600).any(|_| hand_over(&seats, &mut line)));
    let runtime = Builder::new_current_thread().build().unwrap();
    let _inside = runtime.enter();
    assert!(!(0..600).any(|_| hand_over(&seats, &mut line)));
}

#[test]
fn it_goes_on_while_other_threads_move_the_lock_on_and_keeps_the_order() {
    let seats = Synchronizer::new(Seats, 0);
    let mut line = warm_up(&seats);
    for _ in 0..50 {
        assert!(hand_over(&seats, &mut line));
        hand_over_elsewhere(&seats, &mut line);
    }
}

/// The new holder was asleep, and only the decoy behind it shows that the hand-over paid.
#[test]
fn a_hand_over_on_another_thread_before_the_decoy_is_polled_earns_three_more_decoys() {
    let seats = Synchronizer::new(Seats, 0);
    let mut line = warm_up(&seats);
    hand_over_elsewhere(&seats, &mut line);
    assert!(line[2].is_woken() && line[2].poll().is_pending());
    assert_eq!(waste_decoys(&seats, &mut line), 16 + 3);
}

/// So it is with the futures of one task, whose holder is always polled before its decoy.
#[test]
fn it_rests_if_one_thread_makes_every_hand_over() {
    let seats = Synchronizer::new(Seats, 0);
    let mut line = warm_up(&seats);
    assert!((0..24).any(|_| !hand_over(&seats, &mut line)));
    assert!(!(0..400).any(|_| hand_over(&seats, &mut line)));
}

#[test]
fn it_rests_after_waiters_are_polled_too_early_and_they_are_woken_again() {
    let seats = Synchronizer::new(Seats, 0);
    let mut line = warm_up(&seats);
    assert_eq!(waste_decoys(&seats, &mut line), 16);
}

#[test]
fn a_waiter_that_was_woken_ahead_holds_nothing() {
    let seats = Synchronizer::new(Seats, 0);
    let mut line = warm_up(&seats);
    assert!(line.remove(3).unwrap().give_up().is_err());
    assert_eq!((seats.state(), seats.queue_len()), (0, 5));
    line[0].assert_waits();
}

#[test]
fn a_holder_whose_waker_panics_does_not_cost_the_decoy_its_wake() {
    let seats = Synchronizer::new(Seats, 0);
    let mut line = warm_up(&seats);
    assert!(line[0].poll_with(&hook_once(Event::Wake, || panic!("waker"))).is_pending());
    assert_panics("waker", || seats.release(1));
    assert!(line[4].is_woken());
}
