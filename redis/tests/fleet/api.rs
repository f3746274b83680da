//! Auto traits, what `Debug` shows, and settings that are refused.

use std::time::Duration;

use aqs::Rate;
use aqs_redis::{Outage, RedisRateCounts, RedisRateError, RedisRateLimiter};
use aqs_redis_testbed::Server;
use futures::executor::block_on;
use static_assertions::assert_impl_all;

use crate::{HOUR, hourly, patient};

assert_impl_all!(RedisRateLimiter: Send, Sync, Unpin);
assert_impl_all!(RedisRateError: Send, Sync);
assert_impl_all!(RedisRateCounts: Send, Sync);
assert_impl_all!(Outage: Send, Sync);

/// For a limiter that makes no request, and so never connects.
fn unused() -> redis::Client {
    redis::Client::open("redis+unix:///dev/null").unwrap()
}

#[test]
fn requests_can_be_sent_to_other_threads_and_take_any_form_of_bytes() {
    fn run(request: impl Future<Output = Result<(), RedisRateError>> + Send) -> bool {
        block_on(request).is_ok()
    }
    let server = Server::start();
    let limiter = patient(server.client(), hourly(3)).with_timeout(Duration::MAX);
    assert!(run(limiter.try_acquire(String::from("ada"))));
    assert!(run(limiter.try_acquire_many(b"ada", 1)));
    assert!(run(limiter.acquire_within(Vec::from("ada"), 1, Duration::MAX)));
    assert!(!run(limiter.try_acquire("ada")));
    assert!(run(limiter.reset("ada")));
    assert!(run(async { limiter.available_tokens("ada").await.map(drop) }));
    assert!(run(async { limiter.ready().await.map_err(|_| RedisRateError::Unavailable) }));
}

#[test]
fn debug_shows_no_key() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(1));
    block_on(limiter.try_acquire("secret")).unwrap();
    let text = format!("{limiter:?}");
    assert!(text.contains("remembered_keys: 1") && !text.contains("secret"), "{text}");
}

#[test]
#[should_panic = "71 years"]
fn a_rate_that_is_too_slow_panics() {
    patient(unused(), Rate::new(1, HOUR * 24 * 365 * 72));
}

#[test]
#[should_panic = "at least one replica"]
fn a_share_among_nobody_panics() {
    RedisRateLimiter::from_client(unused(), "api", hourly(1), Outage::Share { replicas: 0 });
}

#[test]
#[should_panic = "longer than zero"]
fn a_timeout_of_zero_panics() {
    let _ = patient(unused(), hourly(1)).with_timeout(Duration::ZERO);
}

#[test]
#[should_panic = "at least one key"]
fn a_bound_of_no_keys_panics() {
    let _ = patient(unused(), hourly(1)).with_max_keys(0);
}

#[cfg(feature = "cluster")]
#[test]
#[should_panic = "at least one node"]
fn a_cluster_of_no_nodes_panics() {
    RedisRateLimiter::from_cluster([], "api", hourly(1), Outage::Refuse);
}
