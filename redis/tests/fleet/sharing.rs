//! Callers of one key share their calls, and none of them depends on another.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis::RedisRateError;
use aqs_redis_testbed::{PATIENCE, Server, wait_until};
use futures::executor::block_on;
use futures::future::join_all;

use crate::puppet::{Puppet, poll_once, started};
use crate::{HOUR, TIMEOUT, assert_calls, hourly, is_limited, patient};

#[test]
fn callers_who_come_during_a_call_share_the_next_ones() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(9000));
    let mut requests = vec![puppet.held(limiter.try_acquire("ada"))];
    requests.extend((1..10_000).map(|_| started(limiter.try_acquire("ada"))));
    puppet.open_gate();
    let results: Vec<_> = requests.into_iter().map(block_on).collect();
    assert!(results[..9000].iter().all(Result::is_ok));
    assert!(results[9000..].iter().copied().all(is_limited));
    assert_eq!(limiter.counts().calls, 4, "one call, and then batches of at most 4,096");
}

#[tokio::test]
async fn refusals_are_remembered_by_a_limiter_and_its_clones() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(5));
    let start = Instant::now();
    limiter.try_acquire_many("ada", 3).await.unwrap();
    for _ in 0..1000 {
        assert!(is_limited(limiter.clone().try_acquire_many("ada", 3).await));
        assert!(is_limited(limiter.acquire_within("ada", 5, HOUR).await));
    }
    assert_eq!(assert_calls(&limiter, 1, start), server.script_calls());
    assert_eq!(limiter.try_acquire_many("ada", 2).await, Ok(()));
}

#[test]
fn a_request_that_is_dropped_before_it_is_sent_costs_nothing() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(6));
    let first = puppet.held(limiter.try_acquire_many("ada", 1));
    let [second, dropped, last] =
        [2, 3, 3].map(|tokens| started(limiter.try_acquire_many("ada", tokens)));
    drop(dropped);
    puppet.open_gate();
    assert_eq!([first, second, last].map(block_on), [Ok(()); 3]);
}

#[test]
fn a_batch_that_all_have_left_is_not_sent() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(6));
    let first = puppet.held(limiter.try_acquire("ada"));
    drop(started(limiter.try_acquire("ada")));
    puppet.open_gate();
    block_on(first).unwrap();
    assert_eq!(block_on(limiter.available_tokens("ada")), Ok(5));
    assert_eq!(limiter.counts().calls, 2);
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn a_caller_that_is_dropped_or_neglected_holds_up_nobody() {
    let puppet = Puppet::start();
    for (key, is_kept) in [("dropped", false), ("neglected", true)] {
        let limiter = patient(puppet.client(), hourly(3));
        let earlier = [puppet.held(limiter.try_acquire(key)), started(limiter.try_acquire(key))];
        let (mut last, woken) = (pin!(limiter.try_acquire(key)), Arc::new(Woken::default()));
        let waker = Waker::from(Arc::clone(&woken));
        assert!(last.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());

        let _kept = is_kept.then_some(earlier);
        puppet.open_gate();
        wait_until("the last caller is woken", || woken.0.load(Relaxed));
        assert_eq!(poll_once(last), Ok(()).into());
    }
}

#[test]
fn a_call_that_nobody_polled_is_not_blamed_on_the_server() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(2)).with_timeout(TIMEOUT * 4);
    let neglected = puppet.held(limiter.try_acquire("ada"));
    puppet.open_gate();
    std::thread::sleep(TIMEOUT * 5);
    assert_eq!(block_on(limiter.try_acquire("ada")), Ok(()));
    assert_eq!(block_on(neglected), Ok(()));
    assert_eq!(limiter.counts().errors, 0);
}

struct Panicking;

impl Wake for Panicking {
    fn wake(self: Arc<Self>) {
        panic!("a waker panicked");
    }
}

#[test]
fn a_waker_that_panics_strands_nobody() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(9));
    let mut first = puppet.held(limiter.try_acquire("ada"));
    let waker = Waker::from(Arc::new(Panicking));
    assert!(first.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    let mut second = started(limiter.try_acquire("ada"));
    puppet.open_gate();
    wait_until("the second caller is served", || poll_once(second.as_mut()) == Ok(()).into());
}

#[test]
fn a_rate_function_that_panics_leaves_the_limiter_usable() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(1)).with_rates(|key| {
        assert_ne!(key, b"bad");
        None
    });
    assert!(catch_unwind(AssertUnwindSafe(|| block_on(limiter.try_acquire("bad")))).is_err());
    assert_eq!(block_on(limiter.try_acquire("ada")), Ok(()));
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn a_loop_of_remembered_refusals_lets_other_tasks_run() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(1));
    limiter.try_acquire("ada").await.unwrap();
    let other = tokio::spawn(async {});
    for _ in 0..1000 {
        assert!(is_limited(limiter.try_acquire("ada").await));
    }
    assert!(other.is_finished());
}

/// A lost wake-up would leave a request to its timeout, and so show as a fall-back or a slow test.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn threads_that_cancel_at_random_lose_no_wake_up_and_overdraw_nothing() {
    let server = Server::start();
    let limiter = patient(server.client(), Rate::new(1, HOUR).with_burst(3000));
    let tasks = (0..32).map(|seed| {
        let (limiter, mut rng) = (limiter.clone(), fastrand::Rng::with_seed(seed));
        tokio::spawn(async move {
            let mut admitted = 0;
            loop {
                if rng.bool() {
                    let mut cancelled = pin!(limiter.try_acquire("ada"));
                    admitted += u32::from(futures::poll!(&mut cancelled) == Ok(()).into());
                    tokio::task::yield_now().await;
                    continue;
                }
                match limiter.try_acquire("ada").await {
                    Ok(()) => admitted += 1,
                    Err(RedisRateError::RateLimited { .. }) => return admitted,
                    Err(error) => panic!("{error}"),
                }
            }
        })
    });
    let all = tokio::time::timeout(PATIENCE - Duration::from_secs(1), join_all(tasks));
    let admitted: u32 = all.await.unwrap().into_iter().map(Result::unwrap).sum();
    assert!((1000..=3000).contains(&admitted), "{admitted}");
}
