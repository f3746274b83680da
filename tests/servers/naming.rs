//! A name, a cost and a dry run for each limit.

use std::sync::Arc;
use std::time::Duration;

use aqs::{
    AdaptiveBulkhead, Bulkhead, HttpKey, HttpLimitLayer, Rate, RefusedBy, RemoteLimit,
    RemoteLimitError, Semaphore,
};
use http::Request;
use http::request::Parts;
use tower::{Layer, Service, service_fn};

use crate::common::{assert_panics, at_once};
use crate::loopback::*;

fn number_in_path(request: &Parts) -> u32 {
    request.uri.path()[1..].parse().unwrap()
}

fn everyone(_: &Parts) -> HttpKey<()> {
    HttpKey::Is(())
}

fn send(limits: &HttpLimitLayer) -> impl Future<Output = u16> + use<> {
    let response = limits.layer(service_fn(hello)).call(Request::new(String::new()));
    async { response.await.unwrap().status().as_u16() }
}

#[test]
fn one_layer_holds_requests_and_tokens_and_a_refusal_tells_which() {
    run(async || {
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Rate::per_hour(100), key_in_header)
            .named("tokens")
            .costing(number_in_path)
            .with_rate_per_key(Rate::per_hour(4), key_in_header)
            .named("requests")
            .with_cost(|_| 2)
            .with_refusal_response(|_, _, response| {
                *response.body_mut() =
                    response.extensions().get::<RefusedBy>().unwrap().name().into();
            });
        let server = serve_hello(&limits).await;
        for (path, status, text) in [
            ("/60", 200, "hello"),
            ("/60", 429, "tokens"),
            ("/101", 413, "tokens"),
            ("/39", 200, "hello"),
            ("/1", 429, "requests"),
        ] {
            let answer = get_as(server, "ann", path).await;
            assert_eq!((answer.status().as_u16(), &*answer.text().await.unwrap()), (status, text));
        }
        let refusals = ["tokens", "requests", "other"].map(|name| limits.refused_by(name));
        assert_eq!(refusals, [Some(2), Some(1), None]);
    });
}

#[test]
fn a_limit_with_no_name_has_that_of_its_kind_and_is_blamed_for_its_timeouts() {
    let limits = HttpLimitLayer::new()
        .with_bulkhead(Bulkhead::new(9, 0))
        .named("wide")
        .with_bulkhead(Bulkhead::new(1, 1))
        .with_timeout(Duration::ZERO);
    let _running = send(&limits);
    assert_eq!((at_once(send(&limits)), limits.counts().timed_out), (503, 1));
    assert_eq!([limits.refused_by("wide"), limits.refused_by("bulkhead-2")], [Some(0), Some(1)]);
}

#[test]
fn a_dry_run_of_any_kind_counts_and_neither_refuses_nor_delays() {
    let none = || HttpLimitLayer::new().with_token_wait(HOUR);
    let adaptive = AdaptiveBulkhead::new(SECOND).with_limits(2..=2);
    for limits in [
        none().with_rate(Rate::per_hour(2)),
        none().with_rate_per_key(Rate::per_hour(4), everyone).costing(|_| 2),
        none().with_bulkhead(Bulkhead::new(2, 9)),
        none().with_bulkhead_per_key(2, 9, everyone),
        none().with_adaptive_bulkhead(adaptive, everyone),
    ] {
        let limits = limits.named("trial").dry_run();
        assert_eq!([(); 5].map(|()| send(&limits)).map(at_once), [200; 5]);
        let counts = limits.counts();
        assert_eq!((counts.would_refuse, counts.refused(), counts.admitted), (3, 0, 5));
        assert_eq!(limits.refused_by("trial"), Some(3));
    }
}

#[test]
fn a_dry_run_sees_guesses_at_keys_but_not_what_other_limits_refuse_and_shows_no_quota() {
    run(async || {
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Rate::per_hour(1), key_in_header)
            .with_rate_per_key(Rate::per_hour(2), everyone)
            .named("address")
            .dry_run()
            .with_rate_per_key(Rate::per_hour(2), |_| HttpKey::<()>::Unauthorized)
            .named("new keys")
            .dry_run()
            .with_quota_headers();
        let server = serve_hello(&limits).await;
        for status in [200, 429, 429] {
            assert_eq!(get_as(server, "ann", "/").await.status(), status);
        }
        assert_eq!(
            [limits.refused_by("address"), limits.refused_by("new keys")],
            [Some(0), Some(1)]
        );
        for _ in 0..3 {
            let guess = get(server).await;
            assert!(guess.status() == 401 && !guess.headers().contains_key("ratelimit"));
        }
        assert_eq!(
            [limits.refused_by("address"), limits.refused_by("new keys")],
            [Some(2), Some(1)]
        );
    });
}

/// Says no to one call for each permit that it is given.
struct SlowServer(Semaphore);

impl RemoteLimit<()> for SlowServer {
    async fn take(&self, (): &(), _: u32, _: Duration) -> Result<(), RemoteLimitError> {
        self.0.acquire().await.unwrap().forget();
        Err(RemoteLimitError::RateLimited { retry_after: SECOND })
    }
}

#[test]
fn a_remote_dry_run_is_not_waited_for_and_keeps_a_bounded_number_of_calls() {
    let remote = Arc::new(SlowServer(Semaphore::new(0)));
    let limits = HttpLimitLayer::new().with_remote_rate_per_key(Arc::clone(&remote), everyone);
    let limits = limits.dry_run();
    for _ in 0..1000 {
        assert_eq!(at_once(send(&limits)), 200);
    }
    assert_eq!((remote.0.queue_len(), limits.counts().would_refuse), (256, 0));
    remote.0.add_permits(1000);
    assert_eq!((at_once(send(&limits)), limits.counts().would_refuse), (200, 256));
}

#[test]
fn a_method_that_has_no_limit_to_apply_to_panics() {
    assert_panics("must come after", || HttpLimitLayer::new().named("nothing"));
    assert_panics("must come after", || HttpLimitLayer::new().with_quota_headers().dry_run());
    let bulkhead = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(1, 1));
    assert_panics("only a rate has a cost", || bulkhead.costing(|_| 2));
}
