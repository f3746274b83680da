//! How long stalls last and how often waiters are woken, on tokio's paused clock.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use aqs::Fairness::Leased;
use aqs::*;
use tokio::time::{Instant, sleep, timeout};

use crate::common::{Priority, Probe, Seats, bounded, queue};

pub const LEASE: Duration = Fairness::LEASE;
pub const HOUR: Duration = Duration::from_secs(3600);

pub fn paused<F: Future<Output = ()>>(test: impl FnOnce() -> F + Send + 'static) {
    bounded(|| {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        runtime.block_on(async { timeout(100 * HOUR, test()).await.expect("it stalled") });
    });
}

pub async fn time_of<F: Future>(wait: F) -> Duration {
    let start = Instant::now();
    wait.await;
    start.elapsed()
}

/// Polls `waits` whenever they are woken, for `age`, and then no more.
pub async fn attend<F: Future>(waits: impl Iterator<Item = F>, age: Duration) -> impl Sized {
    let mut all = Box::pin(futures::future::join_all(waits));
    assert!(timeout(age, &mut all).await.is_err());
    all
}

/// Gives `wait`'s output, and how often it was polled.
pub async fn counting_polls<F: Future>(wait: F) -> (F::Output, u32) {
    let (mut wait, mut polls) = (pin!(wait), 0);
    let output = poll_fn(|cx| {
        polls += 1;
        wait.as_mut().poll(cx)
    });
    (output.await, polls)
}

#[test]
fn a_newcomer_stalls_for_a_few_leases_however_many_and_however_old_the_neglected() {
    for (count, age) in [(1, LEASE / 2), (1000, LEASE / 2), (1, HOUR), (8, HOUR), (1000, HOUR)] {
        paused(async move || {
            let mutex = Mutex::with_fairness((), Leased);
            let held = mutex.lock().await;
            let _neglected = attend((0..count).map(|_| mutex.lock()), age).await;
            drop(held);
            let stall = time_of(mutex.lock()).await;
            assert!((LEASE..5 * LEASE).contains(&stall), "{stall:?} behind {count} of {age:?}");

            // These get no offer, and their alarms are far off.
            let permits = Semaphore::with_fairness(1, Leased);
            let _neglected = attend((0..count).map(|_| permits.acquire_many(2)), age).await;
            let stall = time_of(permits.acquire()).await;
            assert!((LEASE..5 * LEASE).contains(&stall), "{stall:?} behind {count} of {age:?}");
        });
    }
}

#[test]
fn neglected_waits_between_healthy_ones_run_out_together() {
    for age in [LEASE / 2, HOUR] {
        paused(async move || {
            let mutex = Arc::new(Mutex::with_fairness((), Leased));
            let held = mutex.lock().await;
            let (mut neglected, mut healthy) = (Vec::new(), Vec::new());
            for _ in 0..200 {
                neglected.push(Box::pin(mutex.lock()));
                assert!(futures::poll!(neglected.last_mut().unwrap()).is_pending());
                let wait = Arc::clone(&mutex).lock_owned();
                healthy.push(tokio::spawn(async {
                    let _held = wait.await;
                    tokio::task::yield_now().await;
                }));
                tokio::task::yield_now().await;
            }
            let _neglected = attend(neglected.into_iter(), age).await;
            drop(held);
            assert!(time_of(mutex.lock()).await < 5 * LEASE);
            assert!(healthy.iter().all(|task| task.is_finished()));
        });
    }
}

#[test]
fn a_caller_who_only_tries_gets_past_old_waits_in_a_few_leases() {
    paused(async || {
        let permits = Semaphore::with_fairness(1, Leased);
        let _neglected = attend((0..8).map(|_| permits.acquire_many(2)), HOUR).await;
        let tries = async {
            while permits.try_acquire().is_err() {
                sleep(LEASE / 10).await;
            }
        };
        assert!((LEASE..4 * LEASE).contains(&time_of(tries).await));
    });
}

#[test]
fn a_queued_wait_stalls_for_about_as_long_again_as_it_had_waited() {
    for waited in [3 * LEASE, Duration::from_secs(1), HOUR] {
        paused(async move || {
            let mutex = Arc::new(Mutex::with_fairness((), Leased));
            let held = mutex.lock().await;
            let mut older = Box::pin(futures::future::join_all((0..8).map(|_| mutex.lock())));
            assert!(timeout(2 * HOUR, &mut older).await.is_err());
            let behind = tokio::spawn(Arc::clone(&mutex).lock_owned());
            assert!(timeout(waited, &mut older).await.is_err());
            drop(held);
            let stall = time_of(behind).await;
            assert!(stall < waited + waited / 10 + 5 * LEASE, "{stall:?} after {waited:?}");
        });
    }
}

#[test]
fn an_hour_of_waiting_costs_about_twenty_wakes_and_no_place() {
    paused(async || {
        let permits = Arc::new(Semaphore::with_fairness(1, Leased));
        let wait = |wanted| {
            let wait = Arc::clone(&permits).acquire_many_owned(wanted);
            tokio::spawn(async move { (counting_polls(wait).await.1, Instant::now()) })
        };
        // The small requests would fit.
        let waiters = [wait(2), wait(1), wait(1)];
        sleep(HOUR).await;
        let released = Instant::now();
        permits.add_permits(1);
        for waiter in waiters {
            let (polls, served) = waiter.await.unwrap();
            assert!((18..=22).contains(&polls), "{polls} polls");
            assert_eq!(served, released);
        }
    });
}

#[test]
fn waiters_who_answer_within_their_lease_keep_their_order() {
    paused(async || {
        let mutex = Arc::new(Mutex::with_fairness(Vec::new(), Leased));
        let held = mutex.lock().await;
        let mut tasks = Vec::new();
        for id in 0..20 {
            let mutex = Arc::clone(&mutex);
            tasks.push(tokio::spawn(async move {
                let mut order = answering_after(LEASE * (id % 4) / 5, mutex.lock()).await;
                order.push(id);
                sleep(7 * LEASE).await;
            }));
            sleep(LEASE / 3).await;
        }
        drop(held);
        while !tasks.iter().all(|task| task.is_finished()) {
            assert!(mutex.try_lock().is_err(), "a newcomer got in");
            sleep(LEASE / 10).await;
        }
        assert_eq!(*mutex.lock().await, Vec::from_iter(0..20));
    });
}

/// Polls `wait` only `delay` after each wake, give or take a millisecond.
async fn answering_after<F: Future>(delay: Duration, wait: F) -> F::Output {
    let mut wait = Probe::new(wait);
    loop {
        if let std::task::Poll::Ready(output) = wait.poll() {
            return output;
        }
        while !wait.is_woken() {
            sleep(Duration::from_millis(1)).await;
        }
        sleep(delay).await;
    }
}

#[test]
fn a_task_that_always_answers_late_is_not_starved() {
    paused(async || {
        let mutex = Arc::new(Mutex::with_fairness((), Leased));
        for mutex in [(); 3].map(|()| Arc::clone(&mutex)) {
            tokio::spawn(async move {
                loop {
                    let _held = mutex.lock().await;
                    sleep(LEASE / 5).await;
                }
            });
        }
        sleep(LEASE).await;
        let delay = 20 * LEASE;
        let wait = timeout(10 * delay, answering_after(delay, mutex.lock()));
        assert!((2 * delay..10 * delay).contains(&time_of(wait).await));
    });
}

#[test]
fn a_wait_that_has_ended_is_not_woken_by_its_alarm() {
    paused(async || {
        let mutex = Mutex::with_fairness((), Leased);
        let held = mutex.lock().await;
        let [mut served, mut given_up, waiting] = [(); 3].map(|()| queue(mutex.lock()));
        drop(held);
        let _held = served.woken();
        assert!(given_up.give_up().is_err());
        sleep(HOUR).await;
        assert_eq!([&served, &given_up, &waiting].map(Probe::is_woken), [false, false, true]);
    });
}

#[test]
fn a_wait_that_its_own_patrol_serves_is_not_woken_by_its_alarm() {
    paused(async || {
        let mutex = Mutex::with_fairness((), Leased);
        let held = mutex.lock().await;
        let _neglected = queue(mutex.lock());
        drop(held);
        sleep(3 * LEASE).await;
        let mut served = queue(mutex.lock());
        sleep(2 * LEASE).await;
        let _held = served.woken();
        sleep(HOUR).await;
        assert!(!served.is_woken());
    });
}

#[test]
fn one_who_comes_back_stays_behind_a_later_request_that_overtakes() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Priority, 0, Leased);
        let mut old = queue(seats.acquire_shared(1));
        sleep(3 * LEASE).await;
        assert!(seats.try_acquire_shared(1).is_err() && seats.queue_len() == 0);
        let (_later, _urgent) = (queue(seats.acquire_shared(2)), queue(seats.acquire(3)));
        assert!(old.poll().is_pending());
        let order = [Request::Exclusive(3), Request::Shared(1), Request::Shared(2)];
        assert_eq!(seats.waiting_requests(), order);
    });
}

#[test]
fn the_roll_calls_each_waiter_at_most_once_a_lease() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let patrol = || assert!(seats.try_acquire(1).is_err());
        let mut first = queue(seats.acquire(2));
        sleep(LEASE / 2).await;
        let _second = queue(seats.acquire(1));
        sleep(3 * LEASE / 2).await;
        let mut called = queue(seats.acquire(3));
        patrol();
        assert!(called.is_woken() && called.poll().is_pending());

        // The second waiter has an offer when its lease runs out, so the roll starts at the first.
        seats.release(1);
        assert!(first.poll().is_pending());
        let newcomer = queue(seats.acquire(4));
        sleep(LEASE / 2).await;
        patrol();
        assert_eq!((seats.state(), seats.queue_len()), (1, 3));
        assert_eq!([&first, &called, &newcomer].map(Probe::is_woken), [true, false, true]);
    });
}

#[test]
fn the_lease_of_a_signalled_wait_runs_from_the_signal() {
    paused(async || {
        let (mutex, changed) = (Mutex::with_fairness((), Leased), Condvar::new());
        let _neglected = queue(changed.wait(mutex.lock().await));
        sleep(HOUR).await;
        changed.signal_all(&mutex.lock().await);
        assert!(mutex.try_lock().is_err());
        sleep(LEASE).await;
        assert!(mutex.try_lock().is_ok());
    });
}

#[test]
fn checking_on_an_older_waiter_costs_one_more_wake_for_each_alarm() {
    paused(async || {
        let permits = Arc::new(Semaphore::with_fairness(1, Leased));
        let _large = tokio::spawn(Arc::clone(&permits).acquire_many_owned(2));
        sleep(8 * HOUR).await;
        let (gave_up, polls) = counting_polls(permits.acquire().timeout(HOUR)).await;
        assert!(gave_up.is_err());
        assert!((36..=42).contains(&polls), "{polls} polls");
    });
}

#[test]
fn an_overdue_waiter_behind_an_offer_with_a_longer_lease_is_passed_in_the_end() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let mut slow = queue(seats.acquire(1));
        for lease in [LEASE, 2 * LEASE] {
            sleep(3 * lease).await;
            assert!(seats.try_acquire(1).is_err() && seats.queue_len() == 0);
            assert!(slow.poll().is_pending());
        }
        let _large = queue(seats.acquire(3));
        seats.release(3);
        let start = Instant::now();
        let (_, polls) = counting_polls(seats.acquire(1)).await;
        assert!(polls < 10 && start.elapsed() < 7 * LEASE, "{polls} in {:?}", start.elapsed());
    });
}
