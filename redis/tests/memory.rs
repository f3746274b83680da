//! A flood of new keys must not grow the process. This test counts every allocation of its binary,
//! and so has one to itself.

use std::alloc::System;
use std::ops::Range;
use std::time::Duration;

use aqs::Rate;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server};
use futures::{FutureExt, StreamExt, stream};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

/// Empties the bucket of one long key for each number, and cancels a request for another.
async fn flood(limiter: &RedisRateLimiter, numbers: Range<u32>) {
    let request = async |number| {
        let _ = limiter.try_acquire(format!("{number:1000}")).await;
        let _ = limiter.try_acquire(format!("{number:999}")).now_or_never();
    };
    stream::iter(numbers).for_each_concurrent(16, request).await;
}

#[tokio::test]
async fn memory_stays_within_the_bound_with_and_without_a_server() {
    let mut server = Server::start();
    let rate = Rate::new(1, Duration::from_secs(3600));
    let limiter =
        RedisRateLimiter::from_client(server.client(), "api", rate, Outage::Share { replicas: 2 })
            .with_timeout(PATIENCE)
            .with_max_keys(100);
    flood(&limiter, 0..500).await;

    let before = bytes_in_use();
    flood(&limiter, 500..5000).await;
    assert_eq!(limiter.counts().fallbacks, 0);
    server.kill();
    flood(&limiter, 5000..10_000).await;
    assert!(limiter.counts().fallbacks >= 5000);

    // The keys alone come to 19 MB.
    let growth = bytes_in_use().saturating_sub(before);
    assert!(growth < 1_000_000, "{growth} bytes");
}
