//! Enqueue, release, cancel, close and change of waker, racing each other.

use std::sync::Arc;
use std::task::Poll;

use aqs::{Fairness, Mutex, Semaphore, Synchronizer, Wait};

use crate::harness::{Counter, Task, block_on, model, shared, spawn};
use crate::policies::Seats;

pub type Lock = Arc<Mutex<Counter>>;

pub fn lock(fairness: Fairness) -> Lock {
    shared(Mutex::with_fairness(Counter::default(), fairness))
}

/// Asserts that the lock is free, with no node or flag left, and was used `count` times.
pub fn assert_quiet(mutex: &Lock, count: u32) {
    assert_eq!(mutex.try_lock().unwrap().get(), count);
    assert_eq!(mutex.queue_len(), 0);
}

/// Has another thread use the lock, which the caller holds, and unlock it.
pub fn unlock_elsewhere(held: aqs::OwnedMutexGuard<Counter>) -> loom::thread::JoinHandle<()> {
    loom::thread::spawn(move || held.bump())
}

pub fn lockers_exclude_each_other(fairness: Fairness) {
    model(move || {
        let mutex = lock(fairness);
        let others = [(); 2].map(|()| spawn(&mutex, |mutex| block_on(mutex.lock()).bump()));
        block_on(mutex.lock()).bump();
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_quiet(&mutex, 3);
    });
}

pub fn a_drop_races_a_release(fairness: Fairness) {
    model(move || {
        let mutex = lock(fairness);
        let held = mutex.clone().try_lock_owned().unwrap();
        let [dropped, next] = [(); 2].map(|()| Task::queued(mutex.lock()));
        let releaser = unlock_elsewhere(held);
        drop(dropped);
        next.finish().bump();
        releaser.join().unwrap();
        assert_quiet(&mutex, 2);
    });
}

pub fn a_change_of_waker_races_a_release(fairness: Fairness) {
    model(move || {
        let mutex = lock(fairness);
        let held = mutex.clone().try_lock_owned().unwrap();
        let mut waiter = Task::queued(mutex.lock());
        let releaser = unlock_elsewhere(held);
        waiter.change_waker();
        waiter.run().bump();
        releaser.join().unwrap();
        assert_quiet(&mutex, 2);
    });
}

pub fn giving_up_races_a_release(fairness: Fairness) {
    model(move || {
        let mutex = lock(fairness);
        let held = mutex.clone().try_lock_owned().unwrap();
        let releaser = unlock_elsewhere(held);
        let patient = spawn(&mutex, |mutex| block_on(mutex.lock()).bump());
        let got = block_on(mutex.lock().map_output(|guard| guard.bump()).until(async {})).is_ok();
        releaser.join().unwrap();
        patient.join().unwrap();
        assert_quiet(&mutex, 2 + u32::from(got));
    });
}

#[test]
fn three_lockers() {
    lockers_exclude_each_other(Fairness::Fifo);
}

#[test]
fn drop_against_release() {
    a_drop_races_a_release(Fairness::Fifo);
}

#[test]
fn change_of_waker_against_release() {
    a_change_of_waker_races_a_release(Fairness::Fifo);
}

#[test]
fn giving_up_against_release() {
    giving_up_races_a_release(Fairness::Fifo);
}

#[test]
fn a_waiter_sees_its_grant_unwoken_and_frees_its_node() {
    model(|| {
        let mutex = lock(Fairness::Fifo);
        let held = mutex.clone().try_lock_owned().unwrap();
        let waiter = Task::queued(mutex.lock());
        let releaser = unlock_elsewhere(held);
        waiter.run().bump();
        releaser.join().unwrap();
        assert_quiet(&mutex, 2);
    });
}

#[test]
fn two_drops_race_an_enqueue() {
    model(|| {
        let mutex = lock(Fairness::Fifo);
        let held = mutex.try_lock().unwrap();
        let droppers = [(); 2]
            .map(|()| Task::queued(mutex.clone().lock_owned()))
            .map(|waiter| loom::thread::spawn(move || drop(waiter)));
        let newcomer = Task::queued(mutex.lock());
        drop(held);
        newcomer.finish().bump();
        droppers.into_iter().for_each(|dropper| dropper.join().unwrap());
        assert_quiet(&mutex, 1);
    });
}

#[test]
fn waiters_that_come_and_go_race_a_release() {
    model(|| {
        let mutex = lock(Fairness::Fifo);
        let held = mutex.try_lock().unwrap();
        let visitors =
            [(); 2].map(|()| spawn(&mutex, |mutex| drop(Task::new(mutex.lock()).poll())));
        drop(held);
        visitors.into_iter().for_each(|visitor| visitor.join().unwrap());
        assert_quiet(&mutex, 0);
    });
}

#[test]
fn one_who_loses_a_race_with_nobody_waiting_tries_again_on_the_new_state() {
    model(|| {
        let seats = shared(Synchronizer::new(Seats, 3));
        let other = spawn(&seats, |seats| drop(seats.try_acquire(1).unwrap()));
        seats.try_acquire(2).unwrap().forget();
        seats.release(1);
        other.join().unwrap();
        assert_eq!(seats.state(), 2);
    });
}

#[test]
fn two_releases_wake_two_waiters() {
    model(|| {
        let semaphore = shared(Semaphore::new(2));
        let held = [(); 2].map(|()| semaphore.clone().try_acquire_owned().unwrap());
        let waiters = [(); 2].map(|()| Task::queued(semaphore.acquire()));
        let releasers = held.map(|permit| loom::thread::spawn(move || drop(permit)));
        waiters.into_iter().for_each(|waiter| waiter.finish().unwrap().forget());
        releasers.into_iter().for_each(|releaser| releaser.join().unwrap());
        assert_eq!(semaphore.available_permits(), 0);
    });
}

#[test]
fn a_release_slips_past_two_who_are_queueing() {
    model(|| {
        let semaphore = shared(Semaphore::new(2));
        let held = semaphore.try_acquire_many(2).unwrap();
        let waiters =
            [1, 2].map(|n| spawn(&semaphore, move |it| drop(block_on(it.acquire_many(n)))));
        drop(held);
        waiters.into_iter().for_each(|waiter| waiter.join().unwrap());
        assert!(semaphore.try_acquire_many(2).is_ok());
    });
}

/// The second to push may be blocked while the first, which has not announced itself, is not.
#[test]
fn a_blocked_newcomer_serves_the_one_ahead_of_it() {
    model(|| {
        let seats = shared(Synchronizer::new(Seats, 0));
        let waiters = [1, 2].map(|wanted| {
            spawn(&seats, move |seats| {
                let mut waiter = Task::new(seats.acquire_owned(wanted));
                (waiter.poll(), waiter)
            })
        });
        seats.release(1);
        let _waiters = waiters.map(|waiter| waiter.join().unwrap());
        // The state is read first, since looking at the queue would serve a stranded waiter.
        let is_taken = seats.state() == 0;
        assert!(is_taken || seats.waiting_requests()[0].arg() == 2);
    });
}

#[test]
fn close_races_a_first_poll_behind_a_waiter() {
    model(|| {
        let semaphore = shared(Semaphore::new(0));
        let waiters = [(); 2].map(|()| spawn(&semaphore, |it| block_on(it.acquire()).is_err()));
        semaphore.close();
        assert!(waiters.into_iter().all(|waiter| waiter.join().unwrap()));
    });
}

/// A batch holds two under loom, so the owner has to pause, wake and come back.
#[test]
fn a_full_batch_races_a_newcomer_and_a_drop() {
    model(|| {
        let semaphore = shared(Semaphore::new(4));
        let held = semaphore.clone().try_acquire_many_owned(4).unwrap();
        let [first, second, third, fourth] = [(); 4].map(|()| Task::queued(semaphore.acquire()));
        let releaser = loom::thread::spawn(move || drop(held));
        drop(third);
        let mut newcomer = Task::new(semaphore.acquire_many(2));
        assert!(newcomer.poll().is_pending());
        for waiter in [first, second, fourth] {
            waiter.finish().unwrap().forget();
        }
        releaser.join().unwrap();
        assert_eq!((semaphore.available_permits(), semaphore.queue_len()), (1, 1));
    });
}

#[test]
fn waiters_see_each_update_while_another_thread_owns_the_queue() {
    model(|| {
        let semaphore = shared(Semaphore::new(0));
        let waiters = [(); 3].map(|()| Task::queued(semaphore.acquire()));
        let onlooker = spawn(&semaphore, |semaphore| semaphore.queue_len());
        semaphore.add_permits(4);
        assert_eq!(semaphore.drain_permits(), 1);
        waiters.into_iter().for_each(|waiter| waiter.finish().unwrap().forget());
        assert!(onlooker.join().unwrap() <= 3);
    });
}

#[test]
fn a_release_that_has_returned_beats_giving_up() {
    model(|| {
        let mutex = lock(Fairness::Fifo);
        let held = mutex.try_lock().unwrap();
        let onlooker = spawn(&mutex, |mutex| mutex.queue_len());
        let mut waiter = Task::new(mutex.lock().until(async { drop(held) }));
        assert!(matches!(waiter.poll(), Poll::Ready(Ok(_))));
        onlooker.join().unwrap();
    });
}
