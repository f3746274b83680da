//! Taking an offer back, against all that its waiter can do. No alarm rings in a model: a poll or a
//! `try_` call stands for it.

use std::sync::Arc;

use aqs::{Condvar, Fairness, Semaphore, advance_leases};

use crate::harness::{Task, model, shared, spawn};
use crate::queue::{self, assert_quiet, lock};

fn neglect() {
    advance_leases(3 * Fairness::LEASE);
}

/// Has `meet` deal with a waiter whose offer is overdue, while another thread tries the lock.
/// `meet` returns how often it bumped the counter.
fn against_taking_back(meet: fn(Task<aqs::OwnedMutexLock<crate::harness::Counter>>) -> u32) {
    model(move || {
        let mutex = lock(Fairness::Leased);
        let held = mutex.try_lock().unwrap();
        let waiter = Task::queued(Arc::clone(&mutex).lock_owned());
        drop(held);
        neglect();
        let taker = spawn(&mutex, |mutex| mutex.try_lock().map(|guard| guard.bump()).is_ok());
        let bumps = meet(waiter);
        assert_quiet(&mutex, bumps + u32::from(taker.join().unwrap()));
    });
}

#[test]
fn taking_back_races_collecting() {
    against_taking_back(|waiter| {
        waiter.finish().bump();
        1
    });
}

#[test]
fn taking_back_races_a_drop() {
    against_taking_back(|waiter| {
        drop(waiter);
        0
    });
}

#[test]
fn taking_back_races_a_timeout() {
    against_taking_back(|mut waiter| match waiter.poll_give_up() {
        std::task::Poll::Ready(outcome) => outcome.map(|guard| guard.bump()).is_ok().into(),
        std::task::Poll::Pending => panic!("giving up takes one poll"),
    });
}

#[test]
fn setting_aside_races_a_release_and_a_late_answer() {
    model(|| {
        let mutex = lock(Fairness::Leased);
        let held = Arc::clone(&mutex).try_lock_owned().unwrap();
        let late = Task::queued(Arc::clone(&mutex).lock_owned());
        neglect();
        let behind = Task::queued(mutex.lock());
        let releaser = queue::unlock_elsewhere(held);
        let answerer = loom::thread::spawn(|| late.run().bump());
        behind.run().bump();
        releaser.join().unwrap();
        answerer.join().unwrap();
        assert_quiet(&mutex, 3);
    });
}

#[test]
fn taking_back_one_offer_races_the_collecting_of_another_and_a_release() {
    model(|| {
        let semaphore = shared(Semaphore::with_fairness(3, Fairness::Leased));
        let mut held = Arc::clone(&semaphore).try_acquire_many_owned(3).unwrap();
        let [first, second] = [(); 2].map(|()| Task::queued(semaphore.acquire()));
        drop(held.split(2));
        neglect();
        let taker = spawn(&semaphore, |semaphore| {
            drop(semaphore.try_acquire());
            drop(held);
        });
        drop(second.finish().unwrap());
        taker.join().unwrap();
        drop(first);
        assert_eq!((semaphore.available_permits(), semaphore.queue_len()), (3, 0));
    });
}

#[test]
fn checking_on_the_first_waiter_races_its_answer_and_a_release() {
    model(|| {
        let semaphore = shared(Semaphore::with_fairness(1, Fairness::Leased));
        let mut large = Task::queued(Arc::clone(&semaphore).acquire_many_owned(2));
        let mut small = Task::queued(Arc::clone(&semaphore).acquire_owned());
        advance_leases(Fairness::LEASE);
        let checker = loom::thread::spawn(move || match small.poll() {
            std::task::Poll::Ready(permit) => drop(permit),
            std::task::Poll::Pending => drop(small.run()),
        });
        assert!(large.poll().is_pending());
        semaphore.add_permits(1);
        drop(large.run());
        checker.join().unwrap();
        assert_eq!((semaphore.available_permits(), semaphore.queue_len()), (2, 0));
    });
}

#[test]
fn a_signalled_waiter_is_set_aside_while_it_answers() {
    model(|| {
        let (mutex, changed) = (lock(Fairness::Leased), shared(Condvar::new()));
        let waiter = Task::queued(changed.wait(mutex.try_lock().unwrap()));
        changed.signal(&mutex.try_lock().unwrap());
        neglect();
        let taker = spawn(&mutex, |mutex| mutex.try_lock().map(|guard| guard.bump()).is_ok());
        waiter.finish().bump();
        assert_quiet(&mutex, 1 + u32::from(taker.join().unwrap()));
    });
}

#[test]
fn three_lockers() {
    queue::lockers_exclude_each_other(Fairness::Leased);
}

#[test]
fn drop_against_release() {
    queue::a_drop_races_a_release(Fairness::Leased);
}

#[test]
fn change_of_waker_against_release() {
    queue::a_change_of_waker_races_a_release(Fairness::Leased);
}

#[test]
fn giving_up_against_release() {
    queue::giving_up_races_a_release(Fairness::Leased);
}

#[test]
fn a_limiters_first_waiter_is_set_aside_while_it_takes_its_token() {
    model(|| {
        let (clock, rate) = (aqs::ManualClock::new(), aqs::Rate::per_second(1));
        let limiter = shared(aqs::RateLimiter::leased_with_clock(rate, clock.clone()));
        limiter.try_acquire().unwrap();
        let mut waiter = Task::queued(limiter.acquire());
        clock.advance(rate.period());
        neglect();
        let taker = spawn(&limiter, |limiter| limiter.try_acquire().is_ok());
        let is_served = waiter.poll().is_ready();
        let is_taken = taker.join().unwrap();
        assert!(is_served != is_taken || !is_served && waiter.poll().is_ready());
        drop(waiter);
        assert_eq!(limiter.wait_time(1), Ok(rate.period()));
    });
}
