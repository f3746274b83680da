//! With the feature `tokio`, waits for tokens spend its budget.

use aqs::{KeyedMutex, Rate, RateLimiter};
use tokio::task::coop::{consume_budget, has_budget_remaining};

use crate::common::{Probe, queue};
use crate::{SECOND, slow};

#[tokio::test]
async fn a_loop_that_never_has_to_wait_yields_all_the_same() {
    let (keyed, mutex) = (slow().0, KeyedMutex::new());
    let limiter = RateLimiter::new(Rate::per_second(10_000));
    for kind in 0..3 {
        let other = tokio::spawn(async {});
        for key in 0..1000 {
            match kind {
                0 => limiter.acquire().await.unwrap(),
                1 => keyed.acquire(&key).await.unwrap(),
                _ => drop(mutex.lock(&key).await),
            }
        }
        assert!(other.is_finished(), "kind {kind}");
    }
}

#[tokio::test]
async fn an_empty_budget_costs_no_token_and_no_place() {
    let (limiter, clock) = slow();
    limiter.try_acquire_many(&0, 5).unwrap();
    while has_budget_remaining() {
        consume_budget().await;
    }
    assert!(Probe::new(limiter.acquire(&1)).poll().is_pending());
    assert_eq!(limiter.len(), 1);
    let mut first = Probe::new(limiter.acquire(&0));
    assert!(first.poll().is_pending());

    tokio::task::yield_now().await;
    let mut second = queue(limiter.acquire(&0));
    clock.advance(SECOND);
    assert!(second.poll().is_pending());
    assert_eq!(first.ready(), Ok(()));
}
