//! Real threads and runtimes.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use aqs::{AdaptiveBulkhead, BulkheadError};

use crate::common::{PATIENCE, bounded, scaled};
use crate::{MILLISECOND, counts};

#[test]
fn threads_never_exceed_the_limit_and_lose_no_wake() {
    static BULKHEAD: AdaptiveBulkhead =
        AdaptiveBulkhead::new(PATIENCE.saturating_mul(2)).with_limits(2..=2);
    static INSIDE: AtomicUsize = AtomicUsize::new(0);
    let work = |tenant: usize| {
        for round in 0..scaled(2000, 20) {
            let wait = BULKHEAD.acquire_for(&(tenant / 2));
            let limit = if round % 3 == 0 { Duration::from_micros(20) } else { Duration::MAX };
            let outcome = wait.timeout(limit).block();
            if !matches!(outcome, Err(aqs::WaitError::TimedOut(()))) {
                assert!(INSIDE.fetch_add(1, SeqCst) < 2);
                std::hint::spin_loop();
                INSIDE.fetch_sub(1, SeqCst);
                outcome.unwrap().succeeded();
            }
        }
    };
    bounded(move || {
        thread::scope(|scope| {
            for tenant in 0..6 {
                scope.spawn(move || work(tenant));
            }
        });
    });
    assert_eq!(counts(&BULKHEAD), (0, 0));
}

#[test]
fn the_patience_ends_a_wait_with_no_runtime() {
    bounded(|| {
        let bulkhead = AdaptiveBulkhead::new(20 * MILLISECOND).with_limits(1..=1);
        let (_held, start) = (bulkhead.try_acquire().unwrap(), Instant::now());
        assert_eq!(bulkhead.acquire().block().unwrap_err(), BulkheadError::Full);
        assert!(start.elapsed() >= 20 * MILLISECOND);
    });
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn an_empty_budget_costs_no_place() {
    use tokio::task::coop::{consume_budget, has_budget_remaining};

    let (bulkhead, _) = crate::fixed(1);
    let _held = bulkhead.try_acquire().unwrap();
    while has_budget_remaining() {
        consume_budget().await;
    }
    let _wait = crate::common::queue(bulkhead.acquire());
    assert_eq!(counts(&bulkhead), (1, 1));
}

#[cfg(feature = "tokio-time")]
#[tokio::test(start_paused = true)]
async fn waits_and_holds_follow_a_paused_clock() {
    use tokio::time::{Instant, sleep};

    const HOUR: Duration = Duration::from_secs(3600);
    let one = AdaptiveBulkhead::new(HOUR).with_limits(1..=1);
    let (_held, start) = (one.try_acquire().unwrap(), Instant::now());
    assert_eq!(one.acquire().await.unwrap_err(), BulkheadError::Full);
    assert!((HOUR..=HOUR + MILLISECOND).contains(&start.elapsed()));

    // Four workers who take a minute each. In real time, holds would not depend on the limit. There
    // are more clients than the limit's first step allows, as a limit that is not reached stays.
    let (bulkhead, workers) = (AdaptiveBulkhead::new(HOUR), tokio::sync::Semaphore::new(4));
    let client = async || {
        for _ in 0..20 {
            let work = async {
                let _worker = workers.acquire().await;
                sleep(HOUR / 60).await;
            };
            let _ = bulkhead.run(work).await;
        }
    };
    futures::future::join_all((0..80).map(|_| client())).await;
    assert!((3..=8).contains(&bulkhead.limit()), "the limit is {}", bulkhead.limit());
}
