//! Looking at a bucket, and filling it.

use aqs_redis::Outage;
use aqs_redis::RedisRateError::{KeyTooLong, Unavailable};
use aqs_redis_testbed::Server;
use futures::executor::block_on;
use redis::cmd;

use crate::puppet::{Puppet, started};
use crate::{HOUR, SECOND, hourly, is_limited, patient, stored, with_defaults};

#[tokio::test]
async fn a_key_that_an_operator_deletes_is_admitted_a_second_later() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(1));
    limiter.try_acquire("ada").await.unwrap();
    assert!(is_limited(limiter.try_acquire("ada").await));
    server.query::<()>(cmd("DEL").arg(stored("ada")));
    tokio::time::sleep(SECOND).await;
    assert_eq!(limiter.try_acquire("ada").await, Ok(()));
}

#[tokio::test]
async fn a_reset_applies_at_once_here_and_a_second_later_elsewhere() {
    let server = Server::start();
    let [here, elsewhere] = [(); 2].map(|()| patient(server.client(), hourly(2)));
    for key in ["ada", "grace"] {
        here.try_acquire_many(key, 2).await.unwrap();
    }
    assert!(is_limited(elsewhere.try_acquire("ada").await));

    here.reset("ada").await.unwrap();
    assert_eq!(here.try_acquire("ada").await, Ok(()));
    tokio::time::sleep(SECOND).await;
    assert_eq!(elsewhere.try_acquire("ada").await, Ok(()));
    assert_eq!(elsewhere.available_tokens("grace").await, Ok(0));
}

#[tokio::test]
async fn a_reset_mends_a_value_that_is_not_a_bucket() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(2));
    server.query::<()>(cmd("LPUSH").arg((stored("ada"), 1)));
    assert_eq!(limiter.try_acquire("ada").await, Err(Unavailable));
    limiter.reset("ada").await.unwrap();
    assert_eq!(limiter.try_acquire("ada").await, Ok(()));
}

#[test]
fn counting_gives_whole_tokens_and_stores_nothing() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(5));
    assert_eq!(block_on(limiter.available_tokens("ada")), Ok(5));
    assert_eq!(puppet.query::<u32>(&cmd("DBSIZE")), 0);
    puppet.take(hourly(5), "ada", 4).unwrap();
    puppet.advance(HOUR * 2 - SECOND);
    assert_eq!(block_on(limiter.available_tokens("ada")), Ok(2));
    puppet.advance(SECOND);
    assert_eq!(block_on(limiter.available_tokens("ada")), Ok(3));
}

#[test]
fn resets_and_counts_keep_their_place_among_requests() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(9));
    let take = |tokens| limiter.try_acquire_many("ada", tokens);
    let first = puppet.held(take(1));
    let second = started(take(2));
    let before = started(limiter.available_tokens("ada"));
    let reset = started(limiter.reset("ada"));
    let third = started(take(4));
    let after = started(limiter.available_tokens("ada"));
    puppet.open_gate();
    assert_eq!([first, second, third].map(block_on), [Ok(()); 3]);
    assert_eq!(block_on(reset), Ok(()));
    assert_eq!([before, after].map(block_on), [Ok(6), Ok(5)]);
    assert_eq!(block_on(limiter.available_tokens("ada")), Ok(5));
}

#[tokio::test]
async fn neither_falls_back() {
    let mut server = Server::start();
    server.kill();
    let limiter = with_defaults(server.client(), hourly(2), Outage::Allow);
    assert_eq!(limiter.available_tokens("ada").await, Err(Unavailable));
    assert_eq!(limiter.reset("ada").await, Err(Unavailable));
    assert_eq!(limiter.available_tokens([0; 1025]).await, Err(KeyTooLong));
    assert_eq!(limiter.reset([0; 1025]).await, Err(KeyTooLong));
    assert_eq!(limiter.counts().fallbacks, 0);
}
