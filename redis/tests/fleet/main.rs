//! The limiter as its users meet it, against real servers that each test starts and stops.

mod api;
mod clock;
#[cfg(feature = "cluster")]
mod cluster;
mod connections;
mod distance;
mod exact;
mod fairness;
mod format;
#[cfg(feature = "http")]
mod http;
mod keys;
mod lost_data;
mod outages;
mod pauses;
mod processes;
mod puppet;
mod rates;
mod readiness;
mod reconnecting;
mod resetting;
#[cfg(feature = "sentinel")]
mod sentinel;
mod sharing;

use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis::{Outage, RedisRateError, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server};
use redis::{Client, RedisError, cmd};

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

/// The limiter's default timeout.
const TIMEOUT: Duration = Duration::from_millis(500);

/// How soon after a promotion the limiter must be back on the server.
#[cfg(any(feature = "cluster", feature = "sentinel"))]
const BACK_WITHIN: Duration = Duration::from_secs(3);

/// A rate at which no token is earned during a test.
fn hourly(burst: u32) -> Rate {
    Rate::new(1, HOUR).with_burst(burst)
}

/// A limiter named `api` that does not take a loaded machine for an outage.
fn patient(client: Client, rate: Rate) -> RedisRateLimiter {
    with_defaults(client, rate, Outage::Refuse).with_timeout(PATIENCE)
}

fn with_defaults(client: Client, rate: Rate, outage: Outage) -> RedisRateLimiter {
    RedisRateLimiter::from_client(client, "api", rate, outage)
}

async fn connected(limiter: RedisRateLimiter) -> RedisRateLimiter {
    let start = Instant::now();
    while let Err(error) = limiter.ready().await {
        assert!(start.elapsed() < PATIENCE, "{error}");
    }
    limiter
}

/// A row of the manual's table of access rules.
fn rule_of(deployment: &str) -> Vec<String> {
    let mut lines = include_str!("../../../docs/fleet.md").lines();
    lines.find(|line| line.ends_with("| Access rule |")).unwrap();
    let row = lines.find(|line| line.starts_with(&format!("| {deployment} | `"))).unwrap();
    row.split('`').nth(1).unwrap().split(' ').map(|word| word.replace('\\', "")).collect()
}

/// Adds the user `limiter`, who may do what the manual's access rule says for `deployment`, and
/// nothing else. Gives the server's URL for that user.
fn restrict(server: &Server, deployment: &str) -> String {
    let user = ("SETUSER", "limiter", "on", ">sesame");
    server.query::<()>(cmd("ACL").arg(user).arg(rule_of("Any server")).arg(rule_of(deployment)));
    server.url().replace("//", "//limiter:sesame@")
}

/// Does all that the limiter can do with a key whose burst is two, and finds no error.
async fn use_every_command(limiter: &RedisRateLimiter, key: &str) {
    limiter.ready().await.unwrap();
    assert_eq!(limiter.try_acquire_many(key, 2).await, Ok(()), "{:?}", limiter.last_error());
    assert!(is_limited(limiter.try_acquire(key).await));
    assert_eq!(limiter.reset(key).await, Ok(()), "{:?}", limiter.last_error());
    assert_eq!(limiter.available_tokens(key).await, Ok(2));
    assert_eq!(limiter.counts().errors, 0, "{:?}", limiter.last_error());
}

fn assert_nothing_was_denied(server: &Server) {
    assert_eq!(server.query::<Vec<redis::Value>>(cmd("ACL").arg("LOG")), []);
}

/// The server's name for `key` of a limiter named `api`.
fn stored(key: &str) -> String {
    format!("aqs:3:api:{key}")
}

fn is_limited(result: Result<(), RedisRateError>) -> bool {
    matches!(result, Err(RedisRateError::RateLimited { .. }))
}

/// Asks for a token of `key` until the server, and not the fall-back, decides.
async fn until_the_server_decides(
    limiter: &RedisRateLimiter,
    key: &str,
) -> Result<(), RedisRateError> {
    let start = Instant::now();
    loop {
        let fallbacks = limiter.counts().fallbacks;
        let result = limiter.try_acquire(key).await;
        if limiter.counts().fallbacks == fallbacks {
            return result;
        }
        assert!(start.elapsed() < PATIENCE, "still falling back: {:?}", limiter.last_error());
        smol::Timer::after(Duration::from_millis(10)).await;
    }
}

/// Asks for tokens, which must be unavailable, until the last error is the expected one.
async fn until_the_error_is(limiter: &RedisRateLimiter, is_expected: fn(&RedisError) -> bool) {
    let start = Instant::now();
    loop {
        assert_eq!(limiter.try_acquire("ada").await, Err(RedisRateError::Unavailable));
        if limiter.last_error().as_ref().is_some_and(is_expected) {
            return;
        }
        assert!(start.elapsed() < PATIENCE, "{:?}", limiter.last_error());
        smol::Timer::after(Duration::from_millis(10)).await;
    }
}

/// Checks the number of calls since `start`, and gives it. A remembered refusal is checked with the
/// server once a second.
#[track_caller]
fn assert_calls(limiter: &RedisRateLimiter, expected: u64, start: Instant) -> u64 {
    let calls = limiter.counts().calls;
    assert!((expected..=expected + start.elapsed().as_secs()).contains(&calls), "{calls} calls");
    calls
}
