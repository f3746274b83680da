//! Taking an offer back, against all that its waiter can do; and the watch, against all that
//! changes its queue. A model ticks the watch by hand, in the timer's place.

use std::sync::Arc;

use aqs::{Condvar, Fairness, Semaphore, Synchronizer, tick_watches};

use crate::harness::{Task, model, shared, spawn};
use crate::policies::Priority;
use crate::queue::{self, assert_quiet, lock};

/// Ticks until the watch stops, or long enough for it to find that no waiter is polled.
fn neglect() {
    let _ = (0..8).all(|_| tick_watches());
}

/// Leaves the watch so many `ticks` on, and makes one more on another thread.
fn tick_elsewhere(ticks: u32) -> loom::thread::JoinHandle<bool> {
    assert!((0..ticks).all(|_| tick_watches()));
    loom::thread::spawn(tick_watches)
}

/// Asserts that the watch goes on until it has woken `wait` and got it through.
fn pass_the_neglected<F: Future>(mut wait: Task<F>) -> F::Output {
    for _ in 0..12 {
        if let Some(std::task::Poll::Ready(output)) = wait.is_woken().then(|| wait.poll()) {
            return output;
        }
        tick_watches();
    }
    panic!("a waiter that answers is stuck")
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
fn setting_aside_races_a_late_poll() {
    model(|| {
        let mutex = lock(Fairness::Leased);
        let held = Arc::clone(&mutex).try_lock_owned().unwrap();
        let late = Task::queued(Arc::clone(&mutex).lock_owned());
        let behind = Task::queued(mutex.lock());
        drop(held);
        neglect();
        let answerer = loom::thread::spawn(|| late.finish().bump());
        behind.finish().bump();
        answerer.join().unwrap();
        assert_quiet(&mutex, 2);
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
fn checking_on_the_first_waiter_races_its_poll_and_a_release() {
    model(|| {
        let semaphore = shared(Semaphore::with_fairness(1, Fairness::Leased));
        let mut large = Task::queued(Arc::clone(&semaphore).acquire_many_owned(2));
        let mut small = Task::queued(Arc::clone(&semaphore).acquire_owned());
        assert!((0..3).all(|_| tick_watches()));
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

/// The second tick after a hand-over is the one that stops the watch.
#[test]
fn the_watch_stops_or_ticks_during_a_hand_over() {
    for ticks in 0..2 {
        model(move || {
            let mutex = lock(Fairness::Leased);
            let held = mutex.try_lock().unwrap();
            let [first, _neglected, last] = [(); 3].map(|()| Task::queued(mutex.lock()));
            drop(held);
            let held = first.finish();
            let timer = tick_elsewhere(ticks);
            drop(held);
            timer.join().unwrap();
            pass_the_neglected(last).bump();
        });
    }
}

/// The first tick wakes the first waiter, the third wakes the others, and the fifth finds a stall.
/// Nothing but the alert orders the hand-over before the ticks, which must not miss it and stop.
#[test]
fn a_watch_that_is_already_ticking_sees_what_it_is_alerted_to() {
    model(|| {
        let mutex = lock(Fairness::Leased);
        let held = mutex.try_lock().unwrap();
        let [first, neglected, behind] = [(); 3].map(|()| Task::queued(mutex.lock()));
        drop(held);
        let held = first.finish();
        let timer = loom::thread::spawn(|| [(); 2].map(|()| tick_watches()));
        drop(held);
        timer.join().unwrap();
        pass_the_neglected(behind).bump();
        drop(neglected);
        assert_quiet(&mutex, 1);
    });
}

#[test]
fn the_watch_wakes_a_waiter_that_is_dropped() {
    for (ticks, dropped) in [(0, 0), (2, 0), (2, 1), (4, 0), (4, 1)] {
        model(move || {
            let mutex = lock(Fairness::Leased);
            let held = mutex.try_lock().unwrap();
            let mut waits = Vec::from([(); 3].map(|()| Task::queued(mutex.lock())));
            drop(held);
            let timer = tick_elsewhere(ticks);
            drop(waits.remove(dropped));
            timer.join().unwrap();
            pass_the_neglected(waits.pop().unwrap()).bump();
            drop(waits);
            assert_quiet(&mutex, 1);
        });
    }
}

#[test]
fn the_last_waiter_leaves_and_the_lock_is_freed_while_the_watch_ticks() {
    for (ticks, collects) in [(0, true), (0, false), (2, true), (2, false)] {
        model(move || {
            let mutex = lock(Fairness::Leased);
            let held = mutex.try_lock().unwrap();
            let last = Task::queued(mutex.lock());
            drop(held);
            let timer = tick_elsewhere(ticks);
            if collects {
                last.finish().bump()
            } else {
                drop(last)
            }
            assert_quiet(&mutex, collects.into());
            drop(mutex);
            timer.join().unwrap();
            assert!(!tick_watches(), "the watch outlived its waiters");
        });
    }
}

#[test]
fn a_newcomer_joins_as_the_watch_wakes_or_stops() {
    for ticks in [0, 2] {
        model(move || {
            let mutex = lock(Fairness::Leased);
            let held = mutex.try_lock().unwrap();
            let [_neglected, spare] = [(); 2].map(|()| Task::queued(mutex.lock()));
            // Its lease is reused, so the newcomer takes no lock that the watch takes.
            drop((spare, held));
            let timer = tick_elsewhere(ticks);
            let mut newcomer = Task::new(mutex.lock());
            let first_poll = newcomer.poll();
            timer.join().unwrap();
            if first_poll.is_pending() {
                pass_the_neglected(newcomer).bump();
            }
        });
    }
}

/// The poll does not set the first waiter aside, since both were woken at the same tick.
#[test]
fn a_waiter_is_polled_as_the_watch_stops() {
    model(|| {
        let mutex = lock(Fairness::Leased);
        let held = mutex.try_lock().unwrap();
        let [first, _neglected, mut late] = [(); 3].map(|()| Task::queued(mutex.lock()));
        drop(held);
        assert!((0..3).all(|_| tick_watches()));
        drop(first.finish());
        let timer = tick_elsewhere(1);
        let poll = late.poll();
        timer.join().unwrap();
        if poll.is_pending() {
            pass_the_neglected(late).bump();
        }
    });
}

/// After two ticks the watch has stopped but for its rechecks, so the release starts it.
#[test]
fn a_release_starts_the_watch_as_a_probe_rings() {
    model(|| {
        let semaphore = shared(Semaphore::with_fairness(0, Fairness::Leased));
        let mut large = Task::queued(semaphore.acquire_many(2));
        let small = Task::queued(semaphore.acquire());
        assert!(large.poll().is_pending());
        let timer = tick_elsewhere(2);
        semaphore.add_permits(1);
        timer.join().unwrap();
        drop(pass_the_neglected(small).unwrap());
    });
}

#[test]
fn a_waiter_changes_its_waker_as_the_watch_calls_it() {
    model(|| {
        let mutex = lock(Fairness::Leased);
        let held = mutex.try_lock().unwrap();
        let [_neglected, mut behind] = [(); 2].map(|()| Task::queued(mutex.lock()));
        drop(held);
        let timer = tick_elsewhere(2);
        behind.change_waker();
        let poll = behind.poll();
        timer.join().unwrap();
        if poll.is_pending() {
            pass_the_neglected(behind).bump();
        }
    });
}

#[test]
fn a_smaller_request_joins_as_the_watch_stops() {
    model(|| {
        let semaphore = shared(Semaphore::with_fairness(1, Fairness::Leased));
        let mut large = Task::queued(semaphore.acquire_many(2));
        assert!(semaphore.try_acquire().is_err() && tick_watches() && large.poll().is_pending());
        let timer = tick_elsewhere(0);
        let small = Task::queued(semaphore.acquire());
        timer.join().unwrap();
        drop(pass_the_neglected(small).unwrap());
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

/// The offer can come between the wait's last poll and its leaving, and must not be judged again.
#[test]
fn a_request_that_overtakes_gives_up_as_it_gets_an_offer() {
    model(|| {
        let seats = shared(Synchronizer::with_fairness(Priority, 0, Fairness::Leased));
        let mut urgent = Task::queued(seats.acquire(1));
        let releaser = spawn(&seats, |seats| seats.release(2));
        assert!(urgent.poll_give_up().is_ready());
        releaser.join().unwrap();
        assert_eq!((seats.state(), seats.has_waiters()), (2, false));
    });
}

#[test]
fn a_limiters_first_waiter_is_set_aside_while_it_takes_its_token() {
    model(|| {
        let (clock, rate) = (crate::leasing::Leasing::default(), aqs::Rate::per_second(1));
        let limiter = shared(aqs::RateLimiter::with_clock(rate, clock.clone()));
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

/// The second lease to be given back is freed, and the first waiter's contact moves into its place.
#[test]
fn freeing_a_lease_races_a_tick() {
    model(|| {
        let permits = shared(Semaphore::with_fairness(0, Fairness::Leased));
        let [kept, freed] = [(); 2].map(|()| Task::queued(permits.acquire()));
        let healthy = Arc::clone(&permits).acquire_owned();
        let _neglected = Task::queued(permits.acquire());
        drop(kept);
        permits.add_permits(1);
        let ticker = tick_elsewhere(0);
        drop(freed);
        ticker.join().unwrap();
        assert!(pass_the_neglected(Task::queued(healthy)).is_ok());
    });
}

#[test]
fn taking_back_a_bulkheads_permit_races_a_drop() {
    model(|| {
        let bulkhead = shared(aqs::Bulkhead::with_fairness(1, 1, Fairness::Leased));
        let held = bulkhead.try_acquire().unwrap();
        let waiter = Task::queued(bulkhead.acquire());
        drop(held);
        neglect();
        let taker = spawn(&bulkhead, |bulkhead| drop(bulkhead.try_acquire()));
        drop(waiter);
        taker.join().unwrap();
        assert_eq!((bulkhead.running(), bulkhead.waiting()), (0, 0));
        let _held = bulkhead.try_acquire().unwrap();
        drop(Task::queued(bulkhead.acquire()));
    });
}
