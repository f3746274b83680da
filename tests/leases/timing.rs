//! How long stalls last and how often waiters are woken, on tokio's paused clock.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use aqs::Fairness::Leased;
use aqs::*;
use tokio::time::{Instant, sleep, timeout};

use crate::common::{Probe, bounded, queue};

pub const LEASE: Duration = Fairness::LEASE;
/// The longest that neglected waits may hold up one that answers, unless they have missed before.
pub const TEN_LEASES: Duration = LEASE.saturating_mul(10);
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

pub async fn keep_trying(mut attempt: impl FnMut() -> bool) {
    while !attempt() {
        sleep(LEASE / 10).await;
    }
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
    for (count, age) in [(200, LEASE / 2), (10_000, HOUR)] {
        paused(async move || {
            let mutex = Arc::new(Mutex::with_fairness((), Leased));
            let held = mutex.lock().await;
            let (mut neglected, mut healthy) = (Vec::new(), Vec::new());
            for _ in 0..count {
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
            assert!(time_of(mutex.lock()).await < TEN_LEASES);
            assert!(healthy.iter().all(|task| task.is_finished()));
        });
    }
}

#[test]
fn a_caller_who_only_tries_gets_past_old_waits_in_a_few_leases() {
    paused(async || {
        let permits = Semaphore::with_fairness(1, Leased);
        let _neglected = attend((0..8).map(|_| permits.acquire_many(2)), HOUR).await;
        let tries = keep_trying(|| permits.try_acquire().is_ok());
        assert!((LEASE..4 * LEASE).contains(&time_of(tries).await));
    });
}

#[test]
fn a_queued_wait_passes_ten_thousand_within_ten_leases_wherever_it_stands_and_however_old() {
    for (behind, waited) in [(0, HOUR), (1, LEASE), (40, HOUR), (10_000, 3 * LEASE), (10_000, HOUR)]
    {
        // Waits for two get no offer, and nothing but their lack of polls shows that they are neglected.
        for neglected_want in [1, 2] {
            paused(async move || {
                let permits = Arc::new(Semaphore::with_fairness(0, Leased));
                let waits = |count| (0..count).map(|_| permits.acquire_many(neglected_want));
                let mut ahead = Box::pin(futures::future::join_all(waits(10_000)));
                assert!(timeout(LEASE, &mut ahead).await.is_err());
                let attentive = tokio::spawn(Arc::clone(&permits).acquire_owned());
                tokio::task::yield_now().await;
                let _behind: Vec<_> = waits(behind).map(queue).collect();
                assert!(timeout(waited, &mut ahead).await.is_err());
                permits.add_permits(1);
                let stall = time_of(attentive).await;
                assert!((LEASE..TEN_LEASES).contains(&stall), "{stall:?}, {behind} behind");
            });
        }
    }
}

#[test]
fn a_caller_who_only_tries_passes_ten_thousand_within_ten_leases() {
    for neglected_want in [1, 2] {
        paused(async move || {
            let permits = Semaphore::with_fairness(0, Leased);
            let _neglected =
                attend((0..10_000).map(|_| permits.acquire_many(neglected_want)), HOUR).await;
            permits.add_permits(1);
            let stall = time_of(keep_trying(|| permits.try_acquire().is_ok())).await;
            assert!((LEASE..TEN_LEASES).contains(&stall), "{stall:?}");
        });
    }
}

#[test]
fn an_hour_in_a_mixed_queue_costs_the_first_waiter_about_twenty_wakes_and_no_place() {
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
        for (waiter, expected_polls) in waiters.into_iter().zip([18..=22, 2..=2, 2..=2]) {
            let (polls, served) = waiter.await.unwrap();
            assert!(expected_polls.contains(&polls), "{polls} polls");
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
pub async fn answering_after<F: Future>(delay: Duration, wait: F) -> F::Output {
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
    // Five misses double the time allowed to 32 leases. The 64th makes it 128.
    for (leases_late, most_answers) in [(20, 10), (100, 70)] {
        paused(async move || {
            let mutex = Arc::new(Mutex::with_fairness((), Leased));
            for mutex in [(); 3].map(|()| Arc::clone(&mutex)) {
                tokio::spawn(async move {
                    loop {
                        let _held = mutex.lock().await;
                        sleep(LEASE * leases_late / 100).await;
                    }
                });
            }
            sleep(LEASE).await;
            let (delay, start) = (LEASE * leases_late, Instant::now());
            let wait = timeout(most_answers * delay, answering_after(delay, mutex.lock()));
            assert!(
                wait.await.is_ok() && start.elapsed() >= 2 * delay,
                "{leases_late} leases late"
            );
        });
    }
}

/// Whenever the slow task comes back, younger waits have offers, and are set aside along with it.
#[test]
fn a_task_that_always_answers_late_is_not_starved_by_neglected_offers() {
    paused(async || {
        let permits = Semaphore::with_fairness(4, Leased);
        let neglect_offers = async {
            loop {
                let all = permits.acquire_many(4).await;
                let _neglected = [(); 4].map(|()| queue(permits.acquire()));
                drop(all);
                drop(permits.acquire_many(4).await);
            }
        };
        let slow = timeout(1000 * LEASE, answering_after(20 * LEASE, permits.acquire_many(4)));
        tokio::select! {
            biased;
            () = neglect_offers => {}
            served = slow => assert!(served.is_ok()),
        }
    });
}

#[test]
fn a_mixed_queue_does_not_run_a_paused_clock_to_its_end() {
    bounded(|| {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(true).build().unwrap().block_on(async {
            let lock = Arc::new(RwLock::with_fairness((), Leased));
            let _held = lock.write().await;
            tokio::spawn(Arc::clone(&lock).write_owned());
            tokio::spawn(Arc::clone(&lock).read_owned());
            let (answer, answered) = tokio::sync::oneshot::channel();
            std::thread::spawn(move || {
                std::thread::sleep(20 * LEASE);
                answer.send(())
            });
            assert!(time_of(answered).await < 2 * HOUR);
            assert_eq!(time_of(Event::new().wait().timeout(HOUR)).await, HOUR);
        });
    });
}
