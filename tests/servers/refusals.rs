//! What a refused client is told.

use std::sync::Arc;
use std::time::Duration;

use aqs::{
    Bulkhead, HttpLimitLayer, HttpRefusal, KeyedRateLimiter, ManualClock, Rate, RateLimitLayer,
};
use axum::{Router, routing};
use http::{HeaderValue, Request, StatusCode, Version};
use http_body::Body;
use tonic::Code;
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, ServiceExt, service_fn};

use crate::common::{at_once, queue};
use crate::loopback::*;

#[test]
fn a_tonic_client_gets_a_status_for_each_refusal() {
    run(async || {
        let bulkhead = Arc::new(Bulkhead::new(1, 0));
        let per_key = KeyedRateLimiter::with_clock(Rate::new(1, HOUR), ManualClock::new());
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(per_key, key_in_header)
            .with_bulkhead(Arc::clone(&bulkhead));
        let mut client = HealthClient::new(serve_tonic(limits).await);
        assert_eq!(client.check(WHOLE).await.unwrap_err().code(), Code::Unauthenticated);
        let mut check = async || {
            let mut request = tonic::Request::new(WHOLE);
            request.metadata_mut().insert("x-key", "ann".parse().unwrap());
            client.check(request).await
        };

        let running = bulkhead.try_acquire().unwrap();
        let busy = check().await.unwrap_err();
        assert_eq!((busy.code(), busy.message()), (Code::Unavailable, "the server is busy"));
        drop(running);
        check().await.unwrap();
        let spent = check().await.unwrap_err();
        assert_eq!(spent.code(), Code::ResourceExhausted);
        assert_eq!(spent.metadata().get("grpc-retry-pushback-ms").unwrap(), "3600000");
    });
}

#[test]
fn a_hyper_client_gets_429_or_503() {
    run(async || {
        let bulkhead = Arc::new(Bulkhead::new(1, 0));
        let limits = HttpLimitLayer::new()
            .with_rate(frozen(Rate::new(1, HOUR)))
            .with_bulkhead(Arc::clone(&bulkhead));
        let server = serve_hyper(limits.layer(service_fn(hello))).await;

        let running = bulkhead.try_acquire().unwrap();
        let busy = get(server).await;
        assert_eq!(verdict(busy), (503, Some(1)));
        drop(running);
        assert_eq!(get(server).await.text().await.unwrap(), "hello");
        let spent = get(server).await;
        assert_eq!((spent.status().as_u16(), spent.content_length()), (429, Some(0)));
        assert_eq!(spent.headers()["retry-after"], "3600");
    });
}

#[test]
fn the_error_of_a_plain_layer_reaches_neither_client() {
    run(async || {
        let limiter = frozen(Rate::new(1, HOUR));
        limiter.try_acquire().unwrap();
        let layer = RateLimitLayer::new(limiter).with_timeout(Duration::ZERO);
        let server = serve_hyper(layer.layer(service_fn(hello))).await;
        assert!(client().get(format!("http://{server}")).send().await.is_err());
        let mut client = HealthClient::new(serve_tonic(layer).await);
        assert_eq!(client.check(WHOLE).await.unwrap_err().code(), Code::Internal);
    });
}

#[test]
fn all_routes_of_an_axum_router_share_a_key_that_no_response_shows() {
    run(async || {
        let limits = HttpLimitLayer::new().with_rate_per_key(Rate::new(1, HOUR), key_in_header);
        let app = Router::new().route("/a", routing::get("a")).route("/b", routing::get("b"));
        let server = serve_axum(app.layer(limits)).await;
        let ask = async |path, forwarded| {
            let request = client().get(format!("http://{server}/{path}"));
            request.header("x-key", "secret").header("x-forwarded-for", forwarded).send().await
        };
        assert_eq!(ask("a", "192.0.2.1").await.unwrap().status(), 200);
        let spent = ask("b", "192.0.2.2").await.unwrap();
        assert_eq!(spent.status(), 429);
        assert!(!format!("{:?}", spent.headers()).contains("secret"));
        assert_eq!(spent.text().await.unwrap(), "");
    });
}

/// The refusal of a request with `content_type`, whose token is due in `wait`.
fn refused(wait: Duration, content_type: &str) -> http::Response<impl Body + use<>> {
    let limiter = frozen(Rate::new(1, wait));
    limiter.try_acquire().unwrap();
    let service = HttpLimitLayer::new().with_rate(limiter).layer(service_fn(hello));
    let request = Request::post("/").version(Version::HTTP_2).header("content-type", content_type);
    at_once(service.oneshot(request.body(String::new()).unwrap())).unwrap()
}

#[test]
fn the_time_to_retry_is_rounded_up_and_fits_32_bits() {
    let nano = Duration::from_nanos(1);
    for (wait, seconds, millis) in [
        (nano, "1", "1"),
        (SECOND, "1", "1000"),
        (SECOND + nano, "2", "1001"),
        (SECOND * u32::MAX, "2147483647", "2147483647"),
    ] {
        assert_eq!(refused(wait, "text/plain").headers()["retry-after"], seconds);
        assert_eq!(refused(wait, "application/grpc").headers()["grpc-retry-pushback-ms"], millis);
    }
}

#[test]
fn grpc_is_told_by_its_content_type_and_gets_only_trailers() {
    for grpc in ["application/grpc", "application/grpc+proto", "Application/GRPC; charset=utf-8"] {
        let response = refused(SECOND, grpc);
        assert_eq!(response.status(), 200);
        assert_eq!(response.headers()["grpc-status"], "8");
        assert_eq!(response.headers()["content-type"], "application/grpc");
        assert!(response.body().is_end_stream() && !response.headers().contains_key("retry-after"));
    }
    for other in ["", "application/grp", "application/grpc-web", "application/json"] {
        assert_eq!(refused(SECOND, other).status(), 429);
    }
}

#[test]
fn one_edit_of_the_response_serves_http_and_grpc() {
    run(async || {
        let bulkhead = Bulkhead::new(1, 0);
        bulkhead.close();
        let limits = HttpLimitLayer::new().with_bulkhead(bulkhead).with_refusal_response(
            |refusal, request, response| {
                assert_eq!(refusal, HttpRefusal::Closed);
                *response = http::Response::new(format!("{} is gone", request.uri.path()).into());
                *response.status_mut() = StatusCode::GONE;
                response.headers_mut().insert("x-region", HeaderValue::from_static("west"));
                response.headers_mut().insert("grpc-status", (Code::Aborted as u16).into());
            },
        );
        let answer = get(serve_hyper(limits.layer(service_fn(hello))).await).await;
        assert_eq!((answer.status().as_u16(), answer.content_length()), (410, Some(9)));
        assert_eq!(answer.text().await.unwrap(), "/ is gone");

        let status = HealthClient::new(serve_tonic(limits).await).check(WHOLE).await.unwrap_err();
        assert_eq!((status.code(), status.message()), (Code::Aborted, "the service is closed"));
        assert_eq!(status.metadata().get("x-region").unwrap(), "west");
    });
}

#[test]
fn a_grpc_call_does_not_queue_past_its_deadline() {
    run(async || {
        let limiter = Arc::new(frozen(Rate::new(1, 25 * SECOND)));
        limiter.try_acquire().unwrap();
        let limits = HttpLimitLayer::new().with_rate(Arc::clone(&limiter)).with_token_wait(HOUR);
        let client = HealthClient::new(serve_tonic(limits).await);
        let check = async move |timeout| {
            let mut request = tonic::Request::new(WHOLE);
            request.set_timeout(timeout);
            client.clone().check(request).await
        };
        assert_eq!(check(24 * SECOND).await.unwrap_err().code(), Code::ResourceExhausted);
        let _patient = tokio::spawn(async move { check(HOUR).await });
        eventually(|| limiter.queue_len() == 1).await;
    });
}

#[test]
fn a_grpc_timeout_is_read_in_every_unit_and_ignored_if_it_is_malformed() {
    let limiter = frozen(Rate::new(1, 2 * SECOND));
    limiter.try_acquire().unwrap();
    let limits = HttpLimitLayer::new().with_rate(limiter).with_token_wait(HOUR);
    let send = |timeout| {
        let request = Request::post("/").version(Version::HTTP_2).header("grpc-timeout", timeout);
        let request = request.header("content-type", "application/grpc").body(String::new());
        limits.layer(service_fn(hello)).oneshot(request.unwrap())
    };
    for short in ["0H", "0M", "1S", "1999m", "1999999u", "99999999n"] {
        assert_eq!(at_once(send(short)).unwrap().headers()["grpc-status"], "8", "{short}");
    }
    for long in ["99999999H", "1M", "20S", "20000m", "20000000u", "", "S", "1", "1s", "-1S"] {
        drop(queue(send(long)));
    }
}
