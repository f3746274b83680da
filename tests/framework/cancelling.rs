//! Dropping a wait, at each point of its life.

use aqs::Synchronizer;

use crate::common::{FAIRNESSES, Seats, queue};

#[test]
fn dropping_any_set_of_waiters_leaves_the_others_in_order() {
    for (fairness, dropped) in FAIRNESSES.into_iter().flat_map(|f| (0..16).map(move |d| (f, d))) {
        let seats = Synchronizer::with_fairness(Seats, 0, fairness);
        let mut waiters: Vec<_> = (0..4).map(|i| (i, queue(seats.acquire(1)))).collect();
        waiters.retain(|(i, _)| dropped >> i & 1 == 0);
        waiters.push((4, queue(seats.acquire(1))));
        seats.release(1);
        while !waiters.is_empty() {
            let guard = waiters.remove(0).1.woken();
            waiters.iter_mut().for_each(|(_, later)| later.assert_waits());
            drop(guard);
        }
        assert!(!seats.has_waiters());
        assert_eq!(seats.state(), 1);
    }
}

#[test]
fn a_grant_that_was_never_seen_goes_on() {
    for fairness in FAIRNESSES {
        let seats = Synchronizer::with_fairness(Seats, 0, fairness);
        let [first, second] = [(); 2].map(|()| queue(seats.acquire(1)));
        seats.release(1);
        assert!(first.is_woken() && !second.is_woken());
        drop(first);
        assert!(second.is_woken());
        drop(second);
        assert_eq!((seats.state(), seats.has_waiters()), (1, false));
    }
}

#[test]
fn dropping_a_large_first_waiter_lets_the_rest_go_with_no_release() {
    for fairness in FAIRNESSES {
        let seats = Synchronizer::with_fairness(Seats, 0, fairness);
        let [large, mut second, mut third] = [3, 1, 1].map(|n| queue(seats.acquire(n)));
        seats.release(2);
        drop(large);
        let held = (second.woken().unwrap(), third.woken().unwrap());
        assert_eq!(seats.state(), 0);
        drop(held);
    }
}

#[test]
fn cancelling_mints_nothing() {
    for fairness in FAIRNESSES {
        let seats = Synchronizer::with_fairness(Seats, 1, fairness);
        let held = seats.try_acquire(1).unwrap();
        let [first, mut second] = [(); 2].map(|()| queue(seats.acquire(1)));
        drop(first);
        drop(seats.acquire(1));
        second.assert_waits();
        drop(held);
        drop(second.woken());
        assert_eq!(seats.state(), 1);
    }
}

#[test]
fn an_unpolled_first_waiter_holds_up_the_next_until_it_is_dropped() {
    for fairness in FAIRNESSES {
        let seats = Synchronizer::with_fairness(Seats, 0, fairness);
        let [neglected, mut awaited] = [(); 2].map(|()| queue(seats.acquire(1)));
        seats.release(1);
        awaited.assert_waits();
        drop(neglected);
        assert!(awaited.woken().is_ok());
    }
}
