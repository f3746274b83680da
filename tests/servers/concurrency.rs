//! A bulkhead for each key.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;

use aqs::{Bulkhead, HttpKey, HttpLimitLayer, Rate};
use axum::{Router, body::Body, routing};
use bytes::Bytes;
use futures::{future::join_all, stream};
use http::Request;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tonic::Code;
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, Service, service_fn};

use crate::common::{assert_panics, at_once, queue};
use crate::loopback::*;

/// Two of the four permits for each key, and a rate that nobody reaches.
async fn serve() -> (SocketAddr, HttpLimitLayer, Arc<Bulkhead>) {
    let bulkhead = Arc::new(Bulkhead::new(4, 0));
    let limits = HttpLimitLayer::new()
        .with_rate_per_key(Rate::per_second(1000), key_in_header)
        .with_bulkhead_per_key(2, 0, key_in_header)
        .with_bulkhead(Arc::clone(&bulkhead));
    let events = async || Body::from_stream(stream::pending::<Result<Bytes, Infallible>>());
    let app = Router::new()
        .route("/events", routing::get(events))
        .route("/", routing::get("hello").post(async |_: Bytes| "stored"));
    (serve_axum(app.layer(limits.clone())).await, limits, bulkhead)
}

#[test]
fn a_key_that_opens_event_streams_leaves_permits_for_the_others() {
    run(async || {
        let (server, limits, bulkhead) = serve().await;
        let mut streams = join_all((0..10).map(|_| get_as(server, "ann", "/events"))).await;
        streams.retain(|answer| answer.status() == 200);
        assert_eq!((streams.len(), bulkhead.running(), limits.counts().key_full), (2, 2, 8));
        assert_eq!(verdict(get_as(server, "ann", "/").await), (429, Some(1)));
        assert_eq!(get_as(server, "bob", "/").await.status(), 200);

        drop(streams);
        while get_as(server, "ann", "/").await.status() != 200 {}
    });
}

#[test]
fn a_key_that_stalls_uploads_leaves_permits_for_the_others() {
    run(async || {
        let (server, limits, bulkhead) = serve().await;
        let _stalled = join_all((0..10).map(async |_| {
            let head = "POST / HTTP/1.1\r\nhost: a\r\nx-key: ann\r\ncontent-length: 9\r\n\r\n";
            let mut upload = TcpStream::connect(server).await.unwrap();
            upload.write_all(head.as_bytes()).await.unwrap();
            upload
        }))
        .await;
        eventually(|| limits.counts().key_full == 8 && bulkhead.running() == 0).await;
        assert_eq!(get_as(server, "bob", "/").await.status(), 200);
    });
}

#[test]
fn a_grpc_stream_holds_its_keys_permit() {
    run(async || {
        let limits = HttpLimitLayer::new().with_bulkhead_per_key(1, 0, |_| HttpKey::Is(()));
        let mut client = HealthClient::new(serve_tonic(limits).await);
        let _watch = client.watch(WHOLE).await.unwrap();
        assert_eq!(client.check(WHOLE).await.unwrap_err().code(), Code::ResourceExhausted);
    });
}

#[test]
fn a_request_that_waits_for_its_keys_permit_holds_nothing_that_others_need() {
    let (overall, bulkhead) = (Arc::new(frozen(Rate::per_hour(9))), Arc::new(Bulkhead::new(9, 0)));
    // Every clone of this key is counted.
    let key = Arc::new(());
    let of_request = Arc::downgrade(&key);
    let limits = HttpLimitLayer::new()
        .with_rate(Arc::clone(&overall))
        .with_bulkhead(Arc::clone(&bulkhead))
        .with_bulkhead_per_key(1, 2, move |_| HttpKey::Is(of_request.upgrade()));
    let send = || limits.layer(service_fn(hello)).call(Request::new(String::new()));

    let running = at_once(send()).unwrap();
    let [first, mut second] = [(); 2].map(|()| queue(send()));
    assert_eq!(at_once(send()).unwrap().status(), 429);
    assert_eq!((overall.available_tokens(), bulkhead.running()), (8, 1));
    drop((first, running));
    assert_eq!(second.woken().unwrap().status(), 200);
    assert_eq!(Arc::strong_count(&key), 1, "the key is still remembered");
}

#[test]
fn a_wait_for_a_keys_permit_times_out() {
    run(async || {
        let limits = HttpLimitLayer::new()
            .with_bulkhead_per_key(1, 1, |_| HttpKey::Is(()))
            .with_timeout(SECOND / 100);
        let _running = limits.layer(service_fn(hello)).call(Request::new(String::new()));
        assert_eq!(get(serve_hello(&limits).await).await.status(), 503);
        assert_eq!(limits.counts().timed_out, 1);
    });
}

#[test]
fn a_keys_permit_can_be_released_at_the_head() {
    let limits = HttpLimitLayer::new().with_bulkhead_per_key(1, 0, |_| HttpKey::Is(()));
    let mut service = limits.with_release_at_head().layer(service_fn(hello));
    let unread = [(); 2].map(|()| at_once(service.call(Request::new(String::new()))).unwrap());
    assert_eq!(unread.map(|response| response.status()), [200, 200]);
}

#[test]
fn bad_limits_panic_before_any_request() {
    let layer = |running, waiting| {
        HttpLimitLayer::new().with_bulkhead_per_key(running, waiting, key_in_header)
    };
    assert_panics("at least one", || layer(0, 1));
    assert_panics("MAX_LIMIT", || layer(1, usize::MAX));
}
