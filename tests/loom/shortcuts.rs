//! Turns at the queue that skip the dispatch, racing those for whom one is needed after all.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use aqs::{Policy, Request, Synchronizer, Verdict};
use loom::thread;

use crate::harness::{Task, block_on, model, shared, spawn};
use crate::policies::Seats;

#[test]
fn what_the_last_waiter_leaves_of_a_hand_over_goes_to_a_newcomer() {
    model(|| {
        let seats = shared(Synchronizer::new(Seats, 0));
        let waiter = Task::queued(seats.acquire(1));
        let newcomer = spawn(&seats, |seats| _ = block_on(seats.acquire(1)).unwrap().forget());
        seats.release(2);
        newcomer.join().unwrap();
        waiter.finish().unwrap().forget();
        assert_eq!((seats.state(), seats.has_waiters()), (0, false));
    });
}

#[test]
fn the_drop_of_the_only_waiter_lets_in_a_newcomer() {
    model(|| {
        let seats = shared(Synchronizer::new(Seats, 1));
        let large = Task::queued(seats.acquire(2));
        let newcomer = spawn(&seats, |seats| _ = block_on(seats.acquire(1)).unwrap().forget());
        drop(large);
        newcomer.join().unwrap();
        assert_eq!((seats.state(), seats.has_waiters()), (0, false));
    });
}

/// A dispatch that has paused, or a release that found the queue owned, counts on the next owner.
#[test]
fn the_drop_of_the_last_waiter_finishes_what_a_release_left_undone() {
    model(|| {
        let seats = shared(Synchronizer::new(Seats, 0));
        let ahead = [(); 3].map(|()| Task::queued(seats.acquire(1)));
        let last = Task::queued(seats.acquire(1));
        let releaser = spawn(&seats, |seats| seats.release(3));
        drop(last);
        ahead.into_iter().for_each(|waiter| _ = waiter.finish().unwrap().forget());
        releaser.join().unwrap();
        assert_eq!((seats.state(), seats.has_waiters()), (0, false));
    });
}

/// Seats, where everyone waits once `HALT` has been released.
struct Valve;

const HALT: u64 = 1 << 40;

impl Policy for Valve {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        if state >= HALT { Verdict::wait() } else { Seats.try_acquire(state, request) }
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        Seats.release(state, request)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// A full batch leaves the queue empty with `QUEUED` set, so the hand-over's first is a newcomer.
#[test]
fn a_hand_over_judges_no_newcomer_on_a_state_that_was_gone_before_it_came() {
    model(|| {
        let valve = shared(Synchronizer::new(Valve, 0));
        let _batch = [(); 2].map(|()| Task::queued(valve.acquire(1)));
        let releaser = spawn(&valve, |valve| valve.release(1));
        valve.release(2);
        valve.release(HALT);
        let mut newcomer = Task::queued(valve.acquire(1));
        releaser.join().unwrap();
        assert!(newcomer.poll().is_pending());
    });
}

/// Seats, with a waiting list that shared requests join for good. The first rule to run yields.
#[derive(Default)]
struct Listed {
    has_yielded: AtomicBool,
}

impl Policy for Listed {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        if !self.has_yielded.swap(true, Relaxed) {
            thread::yield_now();
        }
        match request {
            Request::Shared(0) => Verdict::enlist(free).with_arg(u64::MAX),
            _ => Seats.try_acquire(free, request),
        }
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        Seats.release(free, request)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[test]
fn enlisting_in_an_empty_queue_serves_a_newcomer_who_gets_in_ahead() {
    model(|| {
        let seats = shared(Synchronizer::new(Listed::default(), 0));
        let lister = spawn(&seats, |seats| {
            seats.release(1);
            // Leaked, since its drop would serve the newcomer.
            std::mem::forget(Task::queued(seats.acquire_shared(0)));
        });
        let mut newcomer = Task::new(seats.acquire(1));
        let _served_at_once = newcomer.poll();
        lister.join().unwrap();
        assert_eq!(seats.waiting_requests()[0], Request::Shared(u64::MAX));
    });
}
