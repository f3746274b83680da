//! What the limiter reports. Its own thread reports too, so these tests share the global recorder.

#![cfg(all(feature = "metrics", feature = "http"))]

use std::convert::Infallible;
use std::sync::LazyLock;
use std::time::Duration;

use aqs::{HttpKey, HttpLimitLayer, Rate};
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server};
use axum::{Router, body::Body, http::Request};
use futures::FutureExt;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tower_service::Service;

const HOUR: Duration = Duration::from_secs(3600);

static PROMETHEUS: LazyLock<PrometheusHandle> =
    LazyLock::new(|| PrometheusBuilder::new().install_recorder().unwrap());

fn limiter(server: &Server, name: &str, outage: Outage) -> RedisRateLimiter {
    LazyLock::force(&PROMETHEUS);
    let rate = Rate::new(1, HOUR).with_burst(2);
    RedisRateLimiter::from_client(server.client(), name, rate, outage)
}

#[track_caller]
fn read(series: &str, labels: &str) -> f64 {
    let text = PROMETHEUS.render();
    assert!(!text.contains("secret"));
    let series = format!("aqs_{series}{{{labels}}} ");
    text.lines().find_map(|line| line.strip_prefix(&series)).expect(&series).parse().unwrap()
}

fn value(series: &str, name: &str) -> f64 {
    read(series, &format!("limit=\"{name}\""))
}

/// How many were admitted, refused and cancelled.
fn outcomes(name: &str) -> [f64; 3] {
    ["admitted", "refused", "cancelled"]
        .map(|outcome| read("requests_total", &format!("limit=\"{name}\",outcome=\"{outcome}\"")))
}

#[tokio::test]
async fn outcomes_and_round_trips_are_reported() {
    let server = Server::start();
    let limiter = limiter(&server, "direct", Outage::Refuse).with_timeout(PATIENCE);
    assert_eq!(outcomes("direct"), [0.0; 3]);
    assert_eq!(value("redis_fallbacks_total", "direct"), 0.0);
    assert!((value("limit", "direct") * HOUR.as_secs_f64() - 1.0).abs() < 1e-9);

    limiter.try_acquire_many("secret", 2).await.unwrap();
    limiter.try_acquire("secret").await.unwrap_err();
    limiter.try_acquire_many("secret", 3).await.unwrap_err();
    assert_eq!(value("redis_round_trip_seconds_count", "direct"), limiter.counts().calls as f64);
    assert!(value("redis_round_trip_seconds_sum", "direct") > 0.0);

    let mut booked = Box::pin(limiter.acquire_within("secret", 1, 2 * HOUR));
    assert!(tokio::task::unconstrained(&mut booked).now_or_never().is_none());
    assert_eq!(value("waiting", "direct"), 1.0);
    drop(booked);
    assert_eq!(value("waiting", "direct"), 0.0);
    assert_eq!(outcomes("direct"), [1.0, 2.0, 1.0]);
}

#[tokio::test]
async fn an_outage_shows_in_the_fallbacks_and_errors() {
    let mut server = Server::start();
    server.kill();
    let limiter = limiter(&server, "outage", Outage::Share { replicas: 2 });
    limiter.try_acquire("secret").await.unwrap();
    limiter.try_acquire("secret").await.unwrap_err();
    assert_eq!(outcomes("outage"), [1.0, 1.0, 0.0]);
    assert_eq!(value("redis_fallbacks_total", "outage"), 2.0);
    assert!(value("redis_errors_total", "outage") >= 1.0);
}

#[tokio::test]
async fn a_request_through_a_layer_counts_once() {
    let server = Server::start();
    let limiter = limiter(&server, "layered", Outage::Refuse).with_timeout(PATIENCE);
    let layer = HttpLimitLayer::new().with_remote_rate_per_key(limiter, |_| HttpKey::Is("secret"));
    let mut app = Router::new().fallback(async || "hello").layer(layer.with_timeout(PATIENCE));
    for status in [200, 200, 429, 429] {
        let response: Result<_, Infallible> = app.call(Request::new(Body::empty())).await;
        assert_eq!(response.unwrap().status(), status);
    }
    assert_eq!(outcomes("layered"), [2.0, 2.0, 0.0]);
    assert_eq!(value("waiting", "layered"), 0.0);
    assert!((value("limit", "layered") * HOUR.as_secs_f64() - 1.0).abs() < 1e-9);
}
