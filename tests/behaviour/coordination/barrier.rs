use std::future::ready;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use aqs::Barrier;

use super::{CROWD, on_wake};
use crate::common::{Probe, at_once, queue};

#[test]
fn a_party_passes_however_many_rounds_go_by_before_its_poll() {
    let barrier = Barrier::new(2);
    let mut slow = Vec::new();
    for _ in 0..5 {
        slow.push(queue(barrier.wait()));
        assert!(at_once(barrier.wait()).is_leader());
    }
    let mut next = queue(barrier.wait());
    slow.iter_mut().for_each(|party| assert!(!party.woken().is_leader()));
    next.assert_waits();
}

#[test]
fn zero_parties_count_as_one() {
    for barrier in [Barrier::new(0), Barrier::new(1)] {
        for _ in 0..3 {
            assert!(at_once(barrier.wait()).is_leader());
        }
    }
}

#[test]
fn any_number_of_parties_is_allowed() {
    let barrier = Barrier::new(usize::MAX);
    let _party = queue(barrier.wait());
    let expected = format!("Barrier {{ parties: {}, arrived: 1 }}", usize::MAX);
    assert_eq!(format!("{barrier:?}"), expected);
}

#[test]
fn a_party_that_left_is_not_counted() {
    let barrier = Barrier::new(2);
    let _unpolled = barrier.wait();
    drop(queue(barrier.wait()));
    assert!(at_once(barrier.wait().until(ready(()))).is_err());
    let mut party = queue(barrier.wait());
    assert!(at_once(barrier.wait().timeout(Duration::ZERO)).unwrap().is_leader());
    party.woken();
}

#[test]
fn a_drop_after_the_trip_leaves_the_next_round_alone() {
    let barrier = Barrier::new(2);
    let passed = queue(barrier.wait());
    at_once(barrier.wait());
    let mut next = queue(barrier.wait());
    drop(passed);
    assert!(at_once(barrier.wait()).is_leader());
    next.woken();
}

#[test]
fn a_waker_may_run_the_next_round_while_this_one_is_being_let_out() {
    let barrier = Arc::new(Barrier::new(CROWD + 1));
    let mut waiters: Vec<_> = (0..CROWD).map(|_| queue(barrier.wait())).collect();
    let (shared, leaders) = (Arc::clone(&barrier), Arc::new(Mutex::new(0)));
    let count = Arc::clone(&leaders);
    let waker = on_wake(move || {
        let mut round: Vec<_> = (0..CROWD).map(|_| queue(shared.wait())).collect();
        *count.lock().unwrap() += u32::from(at_once(shared.wait()).is_leader());
        round.iter_mut().for_each(|party| assert!(!party.woken().is_leader()));
    });
    assert!(waiters[0].poll_with(&waker).is_pending());
    assert!(at_once(barrier.wait()).is_leader());
    assert!(!waiters.iter_mut().map(Probe::ready).any(|result| result.is_leader()));
    assert_eq!(*leaders.lock().unwrap(), 1);
}
