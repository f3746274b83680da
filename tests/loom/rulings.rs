//! Rulings that do not wait for a turn: passing, overtaking and enlisting.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll;

use aqs::{Policy, Request, Synchronizer, Verdict};
use loom::thread;

use crate::harness::{Counter, Task, block_on, model, shared, spawn};
use crate::policies::{ARRIVE, Level, Meeting, Pairs, Priority, SLOW_ARRIVAL, Tickets};

#[test]
fn a_grant_that_takes_nothing_sees_what_came_before_the_update() {
    model(|| {
        let both = shared((Synchronizer::new(Level, 0), Counter::default()));
        let opener = spawn(&both, |both| {
            both.1.bump();
            both.0.update(|_| Some(1)).unwrap();
        });
        drop(block_on(both.0.acquire(1)));
        assert_eq!(both.1.get(), 1);
        opener.join().unwrap();
    });
}

/// The first to come makes the state one, and everyone after passes.
struct FirstUse;

impl Policy for FirstUse {
    fn try_acquire(&self, used: u64, _: Request) -> Verdict {
        Verdict::grant(1).with_arg(used)
    }

    fn release(&self, used: u64, _: Request) -> u64 {
        used
    }

    fn idle_state(&self) -> Option<u64> {
        Some(0)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[test]
fn a_grant_that_rests_on_a_failed_cas_sees_what_came_before_the_state_it_found() {
    model(|| {
        let both = shared((Synchronizer::new(FirstUse, 0), Counter::default()));
        let writer = spawn(&both, |both| {
            both.1.bump();
            both.0.update(|_| Some(1)).unwrap();
        });
        let grant = both.0.try_acquire(0).unwrap();
        if grant.request().arg() == 1 {
            assert_eq!(both.1.get(), 1);
        }
        drop(grant);
        writer.join().unwrap();
    });
}

#[test]
fn a_slow_waiter_does_not_stick_behind_one_who_waits_for_the_next_state() {
    model(|| {
        let level = shared(Synchronizer::new(Level, 0));
        let slow = spawn(&level, |level| block_on(level.acquire(1)).is_ok());
        level.update(|_| Some(1)).unwrap();
        let _ahead = Task::queued(level.acquire(2));
        assert!(slow.join().unwrap());
    });
}

#[test]
fn one_who_comes_after_a_reset_is_not_judged_on_the_state_before_it() {
    model(|| {
        let level = shared(Synchronizer::new(Level, 0));
        let early = Task::queued(level.acquire(1));
        let setter = spawn(&level, |level| level.update(|_| Some(1)));
        drop(early.finish());
        level.update(|_| Some(0)).unwrap();
        let mut late = Task::queued(level.acquire(1));
        setter.join().unwrap().unwrap();
        assert!(late.poll().is_pending());
    });
}

#[test]
fn joining_at_the_front_races_an_enqueue_and_a_release() {
    model(|| {
        let both = shared((Synchronizer::new(Priority, 0), Counter::default()));
        let waiters = [Synchronizer::acquire, Synchronizer::acquire_shared].map(|acquire| {
            spawn(&both, move |both| block_on(acquire(&both.0, 1)).map(|_held| both.1.bump()))
        });
        both.0.release(1);
        waiters.into_iter().for_each(|waiter| waiter.join().unwrap().unwrap());
        assert_eq!((both.0.state(), both.0.has_waiters(), both.1.get()), (1, false, 2));
    });
}

#[test]
fn an_overtaker_is_not_left_behind_a_blocked_waiter() {
    model(|| {
        let seats = shared(Synchronizer::new(Priority, 0));
        let _blocked = Task::queued(seats.acquire_shared(2));
        let releaser = spawn(&seats, |seats| seats.release(1));
        assert!(block_on(seats.acquire(1)).is_ok());
        releaser.join().unwrap();
    });
}

#[test]
fn an_arrival_is_in_the_round_that_counted_it() {
    model(|| {
        let meeting = shared(Synchronizer::new(Meeting, 0));
        let ender = spawn(&meeting, |meeting| meeting.update(Meeting::next_round).unwrap());
        let mut party = Task::new(meeting.acquire(0));
        let first_poll = party.poll();
        let was_counted = ender.join().unwrap() == 1;
        assert_eq!(first_poll.is_ready() || party.poll().is_ready(), was_counted);
        assert_eq!(meeting.state(), Meeting::ROUND + u64::from(!was_counted));
    });
}

/// With three ahead, the update pauses before it reaches the party that leaves.
#[test]
fn a_party_that_leaves_as_the_round_ends_is_withdrawn_from_that_round_or_not_at_all() {
    for gives_up in [false, true] {
        model(move || {
            let meeting = shared(Synchronizer::new(Meeting, 0));
            let ahead = [(); 3].map(|()| Task::queued(meeting.acquire(0)));
            let mut leaving = Task::queued(meeting.acquire(0));
            let ender = spawn(&meeting, |meeting| meeting.update(Meeting::next_round).unwrap());
            let passed = gives_up.then(|| matches!(leaving.poll_give_up(), Poll::Ready(Ok(_))));
            drop(leaving);
            let was_counted = ender.join().unwrap() == 4;
            assert!(passed.is_none_or(|passed| passed == was_counted));
            assert_eq!(meeting.state(), Meeting::ROUND);
            assert!(ahead.into_iter().all(|party| party.finish().is_ok()));
        });
    }
}

/// With one bit for the round, a second trip would hide the first from a party still queued. The
/// race takes six switches of thread, so the threads yield at those points.
#[test]
fn two_rounds_trip_while_one_party_is_enlisting() {
    model(|| {
        let (main, stalls) = (thread::current().id(), AtomicUsize::new(0));
        let stall = move |judged| {
            let is_due = SLOW_ARRIVAL.get(stalls.load(Relaxed)) == Some(&judged);
            if is_due && thread::current().id() != main {
                stalls.fetch_add(1, Relaxed);
                thread::yield_now();
            }
        };
        let barrier = shared(Synchronizer::new(Pairs(stall), 0));
        let slow = spawn(&barrier, |barrier| block_on(barrier.acquire(ARRIVE)).is_ok());
        let mut parties = Vec::from([(); 3].map(|()| Task::new(barrier.acquire(ARRIVE))));
        parties.retain_mut(|party| {
            thread::yield_now();
            party.poll().is_pending()
        });
        assert!(parties.into_iter().all(|party| party.finish().is_ok()));
        assert!(slow.join().unwrap());
    });
}

#[test]
fn parties_queue_in_the_order_of_their_count_though_a_full_batch_pauses_one() {
    model(|| {
        let desk = shared(Synchronizer::new(Tickets(|_| ()), 0));
        let draw = || Task::queued(desk.clone().acquire_shared_owned(Tickets::DRAW));
        let _ahead = [(); 3].map(|()| draw());
        let other = spawn(&desk, |desk| {
            desk.release(2);
            Task::queued(desk.acquire_shared_owned(Tickets::DRAW))
        });
        let _parties = (draw(), other.join().unwrap());
        assert_eq!(desk.waiting_requests(), [2, 3, 4].map(Request::Shared));
    });
}
