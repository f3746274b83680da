//! Auto traits, what `Debug` shows, and settings that are refused.

use std::time::Duration;

use aqs::Rate;
use aqs_redis::{Outage, RedisRateCounts, RedisRateError, RedisRateLimiter};
use futures::executor::block_on;
use static_assertions::assert_impl_all;

use crate::puppet::Puppet;
use crate::{HOUR, hourly, patient};

assert_impl_all!(RedisRateLimiter: Send, Sync, Unpin);
assert_impl_all!(RedisRateError: Send, Sync);
assert_impl_all!(RedisRateCounts: Send, Sync);
assert_impl_all!(Outage: Send, Sync);

#[test]
fn requests_can_be_sent_to_other_threads_and_take_any_form_of_bytes() {
    fn run(request: impl Future<Output = Result<(), RedisRateError>> + Send) -> bool {
        block_on(request).is_ok()
    }
    let limiter = patient(Puppet::start(), hourly(3)).with_timeout(Duration::MAX);
    assert!(run(limiter.try_acquire(String::from("ada"))));
    assert!(run(limiter.try_acquire_many(b"ada", 1)));
    assert!(run(limiter.acquire_within(Vec::from("ada"), 1, Duration::MAX)));
    assert!(!run(limiter.try_acquire("ada")));
}

#[test]
fn debug_shows_no_key() {
    let limiter = patient(Puppet::start(), hourly(1));
    block_on(limiter.try_acquire("secret")).unwrap();
    let text = format!("{limiter:?}");
    assert!(text.contains("remembered_keys: 1") && !text.contains("secret"), "{text}");
}

#[test]
#[should_panic = "71 years"]
fn a_rate_that_is_too_slow_panics() {
    patient(Puppet::start(), Rate::new(1, HOUR * 24 * 365 * 72));
}

#[test]
#[should_panic = "at least one replica"]
fn a_share_among_nobody_panics() {
    RedisRateLimiter::new(Puppet::start(), "api", hourly(1), Outage::Share { replicas: 0 });
}

#[test]
#[should_panic = "longer than zero"]
fn a_timeout_of_zero_panics() {
    let _ = patient(Puppet::start(), hourly(1)).with_timeout(Duration::ZERO);
}

#[test]
#[should_panic = "at least one key"]
fn a_bound_of_no_keys_panics() {
    let _ = patient(Puppet::start(), hourly(1)).with_max_keys(0);
}
