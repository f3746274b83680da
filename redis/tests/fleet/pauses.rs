//! What requests spend when the server pauses, or its replies are lost.

use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis::Outage;
use aqs_redis::RedisRateError::Unavailable;
use aqs_redis_testbed::{PATIENCE, Relay, Server, wait_until};
use futures::future::join_all;
use redis::{Client, cmd};
use tokio::time::sleep;

use crate::{SECOND, TIMEOUT, connected, hourly, patient, with_defaults};

const PAUSE: Duration = Duration::from_millis(1800);

#[tokio::test]
async fn requests_that_fell_back_in_a_pause_spend_nothing_when_it_ends() {
    let server = Server::start();
    let logins = Rate::new(5, SECOND * 60);
    let limiter = connected(with_defaults(server.client(), logins, Outage::Refuse)).await;
    let scripts_run = || server.query::<String>(cmd("INFO").arg("commandstats"));
    server.query::<()>(cmd("CONFIG").arg("RESETSTAT"));

    server.freeze();
    // The later calls are sent while the server is already silent. It resumes as soon as it may.
    let keys = ["a", "b", "c", "d", "e"];
    let requests = (0..).zip(keys).map(async |(place, key)| {
        sleep(TIMEOUT / 5 * place).await;
        limiter.try_acquire_many(key, 5).await
    });
    assert_eq!(join_all(requests).await, [Err(Unavailable); 5]);
    server.thaw();

    wait_until("the server runs the old calls", || scripts_run().contains("cmdstat_evalsha"));
    let limiter = connected(limiter).await;
    for key in keys {
        assert_eq!(limiter.available_tokens(key).await, Ok(5), "{key}");
    }
}

#[tokio::test]
async fn a_request_with_time_to_wait_outlasts_a_pause_and_pays_once() {
    let outlasts = async |outage| {
        let server = Server::start();
        let limiter = connected(with_defaults(server.client(), hourly(5), outage)).await;
        server.freeze();
        let early = limiter.acquire_within("ada", 1, PATIENCE);
        let late = async {
            sleep(PAUSE / 2).await;
            limiter.acquire_within("ada", 1, PATIENCE).await
        };
        let thaw = async {
            sleep(PAUSE).await;
            server.thaw();
        };
        let (early, late, ()) = tokio::join!(early, late, thaw);
        assert_eq!([early, late], [Ok(()); 2]);
        assert_eq!(limiter.counts().fallbacks, 0);
        assert_eq!(limiter.available_tokens("ada").await, Ok(3));
    };
    join_all([Outage::Refuse, Outage::Allow, Outage::Share { replicas: 1 }].map(outlasts)).await;
}

#[tokio::test]
async fn a_request_falls_back_when_its_own_time_is_up() {
    let mut server = Server::start();
    server.kill();
    let limiter = with_defaults(server.client(), hourly(5), Outage::Refuse);
    let start = Instant::now();
    assert_eq!(limiter.acquire_within("ada", 1, SECOND).await, Err(Unavailable));
    assert!((SECOND..PATIENCE / 6).contains(&start.elapsed()));
}

#[tokio::test]
async fn a_request_whose_replies_are_lost_spends_twice_its_cost_however_long_it_may_wait() {
    let server = Server::start();
    let relay = Relay::to(server.port());
    relay.lose_replies_to("lost");
    for (key, limit) in [("lost try", Duration::ZERO), ("lost wait", PATIENCE)] {
        let limiter = patient(Client::open(relay.url()).unwrap(), hourly(100));
        assert_eq!(limiter.acquire_within(key, 3, limit).await, Err(Unavailable));
        assert!(limiter.last_error().unwrap().is_connection_dropped());
        assert_eq!(patient(server.client(), hourly(100)).available_tokens(key).await, Ok(94));
    }
}
