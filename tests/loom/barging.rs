//! Retries, against hand-over and against each other.

use std::sync::Arc;

use aqs::Fairness::Barging;
use aqs::{Policy, Request, Semaphore, Synchronizer, Verdict};

use crate::harness::{Task, model, shared, spawn};
use crate::policies::{Counted, Seats};
use crate::queue::{self, assert_quiet, lock, unlock_elsewhere};

#[test]
fn three_lockers() {
    queue::lockers_exclude_each_other(Barging);
}

#[test]
fn drop_against_release() {
    queue::a_drop_races_a_release(Barging);
}

#[test]
fn change_of_waker_against_release() {
    queue::a_change_of_waker_races_a_release(Barging);
}

#[test]
fn giving_up_against_release() {
    queue::giving_up_races_a_release(Barging);
}

/// The bound is two under loom, so the last release hands over directly.
#[test]
fn a_barger_races_a_retry_and_then_a_hand_over() {
    model(|| {
        let mutex = lock(Barging);
        let held = mutex.clone().try_lock_owned().unwrap();
        let waiter = Task::queued(mutex.lock());
        let barger = spawn(&mutex, |mutex| {
            drop(held);
            (0..3).filter_map(|_| mutex.try_lock().ok()).map(|guard| guard.bump()).count() as u32
        });
        let guard = waiter.finish();
        assert!(guard.get() <= aqs::Fairness::MAX_OVERTAKES);
        guard.bump();
        drop(guard);
        assert_quiet(&mutex, 1 + barger.join().unwrap());
    });
}

#[test]
fn a_woken_waiter_is_dropped_while_a_barger_comes_and_goes() {
    model(|| {
        let mutex = lock(Barging);
        let held = mutex.try_lock().unwrap();
        let [woken, next] = [(); 2].map(|()| Task::queued(mutex.lock()));
        drop(held);
        let barger = unlock_elsewhere(mutex.clone().try_lock_owned().unwrap());
        drop(woken);
        next.finish().bump();
        barger.join().unwrap();
        assert_quiet(&mutex, 2);
    });
}

#[test]
fn a_release_during_a_retry_is_not_lost() {
    model(|| {
        let semaphore = shared(Semaphore::with_fairness(2, Barging));
        let [early, late] = [(); 2].map(|()| semaphore.clone().try_acquire_owned().unwrap());
        let waiters = [(); 2].map(|()| Task::queued(semaphore.acquire()));
        drop(early);
        let releaser = loom::thread::spawn(move || drop(late));
        waiters.into_iter().for_each(|waiter| waiter.finish().unwrap().forget());
        releaser.join().unwrap();
    });
}

#[test]
fn one_who_joins_behind_an_idle_waiter_is_woken_by_racing_releases() {
    model(|| {
        let seats = shared(Synchronizer::with_fairness(Seats, 0, Barging));
        let _idle = Task::queued(seats.acquire(1));
        let releaser = spawn(&seats, |seats| (seats.release(2), seats.release(1)));
        Task::new(seats.acquire(2)).run().unwrap().forget();
        releaser.join().unwrap();
    });
}

#[test]
fn a_newcomer_at_the_bound_is_not_stuck_behind_an_idle_waiter() {
    model(|| {
        let seats = shared(Synchronizer::with_fairness(Seats, 0, Barging));
        let _idle = Task::queued(seats.acquire(1));
        seats.release(5);
        let take_two = |seats: Arc<Synchronizer<Seats>>| {
            (0..2).for_each(|_| _ = Task::new(seats.acquire(1)).run().unwrap().forget());
        };
        let other = spawn(&seats, take_two);
        take_two(Arc::clone(&seats));
        other.join().unwrap();
        assert_eq!(seats.state(), 0);
    });
}

/// Each step waits for a ruling of the newcomer's, since the race needs three switches.
#[test]
fn one_who_is_woken_to_retry_and_then_enlists_is_woken_again() {
    struct Slow;

    impl Policy for Slow {
        fn try_acquire(&self, state: u64, request: Request) -> Verdict {
            if matches!(request, Request::Shared(0)) {
                loom::thread::yield_now();
            }
            Counted.try_acquire(state, request)
        }

        fn release(&self, state: u64, request: Request) -> u64 {
            Counted.release(state, request)
        }

        fn serves_in_order(&self) -> bool {
            true
        }
    }

    model(|| {
        let seat = shared(Synchronizer::with_fairness(Slow, Counted::PAUSED, Barging));
        let other = spawn(&seat, |seat| {
            loom::thread::yield_now();
            seat.update(|state| Some(state & !Counted::PAUSED)).unwrap();
            loom::thread::yield_now();
            seat.release(0);
            let _barger = seat.try_acquire(0);
            loom::thread::yield_now();
        });
        drop(Task::new(seat.acquire_shared(0)).run().unwrap());
        other.join().unwrap();
        assert_eq!(seat.state(), Counted::FREE);
    });
}

#[test]
fn one_who_fits_is_woken_though_another_who_does_not_announces_first() {
    model(|| {
        let seats = shared(Synchronizer::with_fairness(Seats, 0, Barging));
        let _idle = Task::queued(seats.acquire(2));
        seats.release(2);
        seats.try_acquire(2).unwrap().forget();
        let other = spawn(&seats, |seats| {
            seats.release(3);
            Task::queued(seats.acquire_owned(5))
        });
        let mut fitting = Task::new(seats.acquire(1));
        let is_served = fitting.poll().map(|grant| grant.unwrap().forget()).is_ready();
        let _blocked = other.join().unwrap();
        // Read first: a look at the queue dispatches, which would make up for the fault.
        let is_untouched = seats.state() == 3;
        let is_last = seats.waiting_requests() == [2, 5, 1].map(Request::Exclusive);
        assert!(is_served || is_last || !is_untouched, "it fits beside the first, and sleeps");
    });
}
