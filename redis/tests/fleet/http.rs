//! Replicas of a real axum server, each behind an `HttpLimitLayer`.

use std::time::{Duration, Instant};

use aqs::{HttpKey, HttpLimitLayer, Rate, RemoteLimit};
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server};
use axum::http::request::Parts;
use axum::{Router, routing::get};
use futures::future::join_all;
use tokio::net::TcpListener;

use crate::{HOUR, TIMEOUT, connected, hourly, patient};

/// A server that runs until the test's runtime ends.
struct Replica {
    url: String,
    client: reqwest::Client,
}

impl Replica {
    /// Adds `limiter` to `limits`, with the request's path as its key.
    async fn start(limits: HttpLimitLayer, limiter: &RedisRateLimiter) -> Self {
        let path = |request: &Parts| HttpKey::Is(request.uri.path()[1..].to_owned());
        let limits = limits.with_remote_rate_per_key(limiter.clone(), path);
        let app = Router::new().fallback(get("hello")).layer(limits);
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, app).into_future());
        Self {
            url,
            client: reqwest::Client::builder().no_proxy().timeout(PATIENCE).build().unwrap(),
        }
    }

    async fn get(&self, key: &str) -> reqwest::Response {
        self.client.get(format!("{}/{key}", self.url)).send().await.unwrap()
    }

    async fn status(&self, key: &str) -> u16 {
        self.get(key).await.status().as_u16()
    }
}

#[tokio::test]
async fn replicas_share_one_limit_and_say_when_to_retry() {
    let (server, mut replicas) = (Server::start(), Vec::new());
    for _ in 0..3 {
        let limiter = patient(server.client(), hourly(10));
        replicas.push(Replica::start(HttpLimitLayer::new(), &limiter).await);
    }
    let mut statuses = join_all((0..30).map(|n| replicas[n % 3].status("ada"))).await;
    statuses.sort();
    assert_eq!(statuses, [&[200; 10][..], &[429; 20]].concat());

    let refusal = replicas[0].get("ada").await;
    let retry_after: u64 = refusal.headers()["retry-after"].to_str().unwrap().parse().unwrap();
    assert!((3500..3700).contains(&retry_after), "{retry_after}");
    assert_eq!(replicas[0].status("grace").await, 200);
}

#[tokio::test]
async fn local_limits_are_asked_first_and_get_their_tokens_back() {
    let server = Server::start();
    patient(server.client(), hourly(1)).try_acquire("ada").await.unwrap();
    let limiter = patient(server.client(), hourly(1));
    let replica = Replica::start(HttpLimitLayer::new().with_rate(hourly(1)), &limiter).await;

    assert_eq!(replica.status("ada").await, 429);
    assert_eq!(replica.status("grace").await, 200);
    assert_eq!(replica.status("alan").await, 429);
    assert_eq!(limiter.counts().calls, 2);
}

#[tokio::test]
async fn an_outage_is_answered_as_the_user_chose() {
    let mut server = Server::start();
    server.kill();
    for (outage, expected) in [
        (Outage::Refuse, [503, 503]),
        (Outage::Allow, [200, 200]),
        (Outage::Share { replicas: 2 }, [200, 429]),
    ] {
        let limiter = RedisRateLimiter::from_client(server.client(), "api", hourly(2), outage);
        let replica = Replica::start(HttpLimitLayer::new(), &limiter).await;
        assert_eq!([replica.status("ada").await, replica.status("ada").await], expected);
    }
}

#[tokio::test]
async fn an_outage_is_noticed_behind_a_layer_that_gives_up_sooner_than_the_limiter() {
    let server = Server::start();
    let limiter = RedisRateLimiter::from_client(server.client(), "api", hourly(2), Outage::Allow)
        .with_timeout(TIMEOUT * 2);
    let limiter = connected(limiter).await;
    let replica = Replica::start(HttpLimitLayer::new().with_timeout(TIMEOUT / 10), &limiter).await;
    server.freeze();
    let start = Instant::now();
    while replica.status("ada").await != 200 {
        assert!(start.elapsed() < PATIENCE, "{:?}", limiter.counts());
    }
    assert!(limiter.last_error().unwrap().is_timeout());
}

#[tokio::test]
async fn a_request_may_wait_for_a_token_of_the_fleet() {
    let server = Server::start();
    let limiter = patient(server.client(), Rate::per_second(10).with_burst(1));
    let replica = Replica::start(HttpLimitLayer::new().with_token_wait(PATIENCE), &limiter).await;
    let start = Instant::now();
    assert_eq!(join_all([(); 4].map(|()| replica.status("ada"))).await, [200; 4]);
    assert!(start.elapsed() > Duration::from_millis(295));
}

#[tokio::test]
async fn an_overlong_key_and_a_cost_above_the_burst_are_the_clients_fault() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(2));
    let limits =
        HttpLimitLayer::new().with_cost(|request| 1 + 2 * u32::from(request.uri.query().is_some()));
    let replica = Replica::start(limits, &limiter).await;
    assert_eq!(replica.status(&"a".repeat(1025)).await, 401);
    assert_eq!(replica.status("ada").await, 200);
    assert_eq!(replica.status("ada?costly").await, 413);
}

#[tokio::test]
async fn the_layer_learns_what_the_server_last_said() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(5));
    assert_eq!(
        (limiter.known_quota(&"ada"), limiter.known_wait(&"ada", 5)),
        (None, Duration::ZERO)
    );

    patient(server.client(), hourly(5)).try_acquire_many("ada", 2).await.unwrap();
    let replica = Replica::start(HttpLimitLayer::new().with_quota_headers(), &limiter).await;
    assert_eq!(replica.get("ada").await.headers()["x-ratelimit-remaining"], "2");

    let about = |time: Duration| time - PATIENCE..time + PATIENCE;
    assert!(about(HOUR * 3).contains(&limiter.known_quota(&"ada").unwrap().full_in));
    assert!(about(HOUR).contains(&limiter.known_wait(&"ada", 3)));
    assert_eq!(limiter.known_wait(&"ada", 2), Duration::ZERO);
}

#[tokio::test]
async fn a_request_that_falls_back_is_told_of_no_quota() {
    let mut server = Server::start();
    let (rate, outage) = (hourly(4), Outage::Share { replicas: 4 });
    let limiter = RedisRateLimiter::from_client(server.client(), "api", rate, outage);
    let limits = HttpLimitLayer::new().with_quota_headers();
    let replica = Replica::start(limits, &limiter.with_timeout(PATIENCE)).await;
    let answer = async |key| {
        let response = replica.get(key).await;
        (response.status().as_u16(), response.headers().contains_key("x-ratelimit-remaining"))
    };
    let keys = ["a", "b", "c", "d", "e"];
    for key in keys {
        assert_eq!(answer(key).await, (200, true));
    }
    server.kill();
    // The last keys fall back without a call.
    for key in keys {
        assert_eq!([answer(key).await, answer(key).await], [(200, false), (429, false)], "{key}");
    }
}

#[tokio::test]
async fn the_layer_admits_a_key_that_an_operator_has_deleted() {
    let server = Server::start();
    let replica = Replica::start(HttpLimitLayer::new(), &patient(server.client(), hourly(1))).await;
    assert_eq!([replica.status("ada").await, replica.status("ada").await], [200, 429]);
    server.query::<()>(redis::cmd("DEL").arg(crate::stored("ada")));
    tokio::time::sleep(crate::SECOND).await;
    assert_eq!(replica.status("ada").await, 200);
}
