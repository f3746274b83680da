//! A release's guess at the state, and a release that meets the first waiter.

use aqs::{Policy, Request, Synchronizer, Verdict};

use crate::common::{Seats, queue};

/// The state counts seats taken, so releasing more than it shows would panic.
struct Taken;

impl Policy for Taken {
    fn try_acquire(&self, taken: u64, request: Request) -> Verdict {
        Verdict::grant(taken + request.arg())
    }

    fn release(&self, taken: u64, request: Request) -> u64 {
        taken.checked_sub(request.arg()).expect("more was released than taken")
    }
}

#[test]
fn a_release_is_right_whether_or_not_the_state_is_as_its_grant_left_it() {
    for first_out in 0..2 {
        let seats = Synchronizer::new(Taken, 0);
        let mut held = vec![seats.try_acquire(1).unwrap(), seats.try_acquire_shared(4).unwrap()];
        drop(held.remove(first_out));
        assert_eq!(seats.state(), held[0].request().arg());
        drop(held);
        assert_eq!(seats.state(), 0);
    }
}

#[test]
fn a_merged_guard_is_not_released_from_the_state_before_the_merge() {
    let seats = Synchronizer::new(Taken, 0);
    let mut merged = seats.try_acquire(1).unwrap();
    seats.try_acquire(2).unwrap().forget();
    merged.set_request(Request::Exclusive(3));
    drop(merged);
    assert_eq!(seats.state(), 0);
}

#[test]
fn a_guard_keeps_its_hold_under_another_handle() {
    let seats = std::sync::Arc::new(Synchronizer::new(Seats, 3));
    let held = seats.clone().try_acquire_shared_owned(2).unwrap().map_handle(|_| &*seats);
    assert_eq!((held.request(), seats.state()), (Request::Shared(2), 1));
    drop(held);
    assert_eq!(seats.state(), 3);
}

#[test]
fn the_first_waiter_takes_less_than_was_released_or_all_of_it_or_goes_on_waiting() {
    for wanted in 1..=3 {
        let seats = Synchronizer::new(Seats, 0);
        let mut first = queue(seats.acquire(wanted));
        seats.release(2);
        if wanted == 3 {
            first.assert_waits();
            assert_eq!((seats.state(), seats.has_waiters()), (2, true));
        } else {
            first.woken().unwrap().forget();
            assert_eq!((seats.state(), seats.has_waiters()), (2 - wanted, false));
        }
    }
}
