//! Many keys at once, with the default settings. These tests keep the limiters' shared thread busy,
//! and so have a process to themselves.

use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{Relay, Server};
use futures::FutureExt;
use futures::future::join_all;
use redis::Client;

fn with_defaults(client: Client, outage: Outage) -> RedisRateLimiter {
    RedisRateLimiter::from_client(client, "api", Rate::new(1, Duration::from_secs(3600)), outage)
}

async fn surge(client: Client, keys: u32) {
    let limiter = with_defaults(client, Outage::Refuse);
    let tasks = (0..keys).map(|key| {
        let limiter = limiter.clone();
        tokio::spawn(async move { limiter.try_acquire(key.to_le_bytes()).await })
    });
    let results = join_all(Vec::from_iter(tasks)).await;
    let counts = limiter.counts();
    assert_eq!([counts.fallbacks, counts.errors], [0, 0], "{:?}", limiter.last_error());
    assert!(results.into_iter().all(|result| result.unwrap().is_ok()));
}

#[tokio::test]
async fn no_request_falls_back_when_20_000_keys_arrive_at_once() {
    let server = Server::start();
    surge(server.client(), 20_000).await;
    assert_eq!(server.script_calls(), 20_000);
}

#[tokio::test]
async fn no_request_falls_back_when_calls_queue_for_longer_than_the_timeout() {
    let server = Server::start();
    let relay = Relay::to(server.port());
    relay.set_bandwidth(500_000);
    let start = Instant::now();
    surge(Client::open(relay.url()).unwrap(), 4000).await;
    assert!(start.elapsed() > Duration::from_secs(1));
    assert_eq!(server.script_calls(), 4000);
}

#[tokio::test]
async fn once_a_server_is_known_to_be_frozen_no_request_waits_for_it() {
    let server = Server::start();
    let limiter = with_defaults(server.client(), Outage::Allow);
    limiter.ready().await.unwrap();
    server.freeze();
    join_all((0..20_000_u32).map(|key| limiter.try_acquire(key.to_le_bytes()))).await;
    assert!(limiter.last_error().unwrap().is_timeout());
    let calls = limiter.counts().calls;
    assert!(calls <= 4096, "{calls} calls were in flight");

    for key in 0..20_000_u32 {
        let request = tokio::task::unconstrained(limiter.try_acquire(key.to_be_bytes()));
        assert_eq!(request.now_or_never(), Some(Ok(())));
    }
    assert_eq!(limiter.counts().calls, calls);
}
