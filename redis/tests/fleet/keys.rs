//! Keys: what they may hold, and what they leave behind.

use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis::{Outage, RedisRateError, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server, wait_until};
use redis::cmd;

use crate::{HOUR, assert_calls, hourly, is_limited, patient, stored};

#[tokio::test]
async fn any_bytes_are_a_key_and_no_two_names_or_keys_run_together() {
    let server = Server::start();
    let names = ["", ":", "a", "a:", "a:b", "1:a", "A", "é", "{a}"];
    let keys: [&[u8]; 13] = [
        b"",
        b":",
        b"b",
        b":b",
        b"b:",
        b"b:b",
        b"B",
        b"b ",
        b"\0",
        b"\0\0",
        b"\xff",
        b"\xfe",
        b"\r\nFLUSHALL\r\n",
    ];
    for is_first_round in [true, false] {
        for name in names {
            let limiter =
                RedisRateLimiter::from_client(server.client(), name, hourly(1), Outage::Refuse)
                    .with_timeout(PATIENCE);
            for key in keys {
                let result = limiter.try_acquire(key).await;
                assert!(
                    if is_first_round { result.is_ok() } else { is_limited(result) },
                    "{key:?}"
                );
            }
        }
    }
    assert_eq!(server.query::<usize>(&cmd("DBSIZE")), names.len() * keys.len());
}

#[tokio::test]
async fn a_request_that_could_never_be_served_is_an_error_even_if_outages_allow() {
    let server = Server::start();
    let limiter = RedisRateLimiter::from_client(server.client(), "api", hourly(2), Outage::Allow)
        .with_rates(|key| (key == b"slow").then(|| hourly(u32::MAX)))
        .with_timeout(PATIENCE);
    let too_long = limiter.try_acquire([0; 1025]).await.unwrap_err();
    assert_eq!(too_long, RedisRateError::KeyTooLong);
    assert_eq!(too_long.to_string(), "the key is longer than 1024 bytes");
    assert_eq!(limiter.acquire_within("ada", 3, HOUR * 9).await, Err(RedisRateError::ExceedsBurst));
    assert_eq!(limiter.try_acquire("slow").await, Err(RedisRateError::RateTooSlow));
    assert_eq!(limiter.try_acquire_many("ada", 0).await, Ok(()));
    assert_eq!(limiter.counts(), Default::default());

    assert_eq!(limiter.try_acquire([0; RedisRateLimiter::MAX_KEY_LEN]).await, Ok(()));
    assert_eq!(server.script_calls(), 1);
}

#[tokio::test]
async fn a_key_lives_twice_as_long_as_its_debt_and_then_expires() {
    let server = Server::start();
    let limiter = patient(server.client(), Rate::per_second(100))
        .with_rates(|key| (key == b"slow").then(|| Rate::new(1, Duration::from_secs(99_999))));
    limiter.try_acquire("slow").await.unwrap();
    limiter.try_acquire("quick").await.unwrap();
    let ttl: u64 = server.query(cmd("TTL").arg(stored("slow")));
    assert!((199_950..=200_000).contains(&ttl), "{ttl}");

    wait_until("the key expires", || !server.query::<bool>(cmd("EXISTS").arg(stored("quick"))));
}

#[tokio::test]
async fn at_its_bound_it_forgets_the_coldest_key_and_resets_no_limit() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(1)).with_max_keys(2);
    let start = Instant::now();
    for key in ["hot", "cold"] {
        limiter.try_acquire(key).await.unwrap();
    }
    for newcomer in 0..10 {
        assert!(is_limited(limiter.try_acquire("hot").await));
        limiter.try_acquire([newcomer]).await.unwrap();
    }
    let calls = assert_calls(&limiter, 12, start);
    assert!(is_limited(limiter.try_acquire("cold").await));
    assert_eq!(limiter.counts().calls, calls + 1);
}

#[tokio::test]
async fn keys_that_are_far_from_their_limit_push_out_no_refusal() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(10)).with_max_keys(1);
    let start = Instant::now();
    limiter.try_acquire_many("empty", 10).await.unwrap();
    for newcomer in 0..10 {
        limiter.try_acquire([newcomer]).await.unwrap();
    }
    assert!(is_limited(limiter.try_acquire("empty").await));
    assert_calls(&limiter, 11, start);

    // A refusal is remembered even if the bucket is nearly full.
    for _ in 0..5 {
        assert!(is_limited(limiter.try_acquire_many([0], 10).await));
    }
    assert_calls(&limiter, 12, start);
}
