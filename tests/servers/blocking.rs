//! Work that goes on after its client has left.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use aqs::{AdaptiveBulkhead, Bulkhead, Event, HttpKey, HttpLimitLayer, HttpPermits};
use axum::Router;
use http::request::Parts;
use http::{Request, Response};
use tower::{Layer, ServiceExt, service_fn};

use crate::common::at_once;
use crate::loopback::*;

#[test]
fn blocking_work_keeps_its_permit_when_its_client_hangs_up() {
    static STARTED: AtomicUsize = AtomicUsize::new(0);
    static DROPPED: AtomicUsize = AtomicUsize::new(0);
    static FINISH: Event = Event::new();

    struct Handler;

    impl Drop for Handler {
        fn drop(&mut self) {
            DROPPED.fetch_add(1, SeqCst);
        }
    }

    run(async || {
        let handle = async |request: Parts| {
            let _handler = Handler;
            let permits = HttpPermits::of(&request.extensions);
            let work = tokio::task::spawn_blocking(move || {
                let _permits = permits;
                STARTED.fetch_add(1, SeqCst);
                FINISH.wait().timeout(60 * SECOND).block().unwrap();
            });
            work.await.unwrap();
        };
        let bulkhead = Arc::new(Bulkhead::new(2, 0));
        let limits = HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead));
        let server = serve_axum(Router::new().fallback(handle).layer(limits)).await;
        for nth in 1..=2 {
            let client = open(server, "GET /", "").await;
            eventually(|| STARTED.load(SeqCst) == nth).await;
            drop(client);
            eventually(|| DROPPED.load(SeqCst) == nth).await;
        }
        for _ in 0..8 {
            assert_eq!(get(server).await.status(), 503);
        }
        FINISH.set();
        eventually(|| bulkhead.running() == 0).await;
    });
}

#[test]
fn every_permit_of_every_layer_is_kept_and_the_extensions_keep_none() {
    let fixed = Arc::new(Bulkhead::new(9, 0));
    let adaptive = Arc::new(AdaptiveBulkhead::new(SECOND));
    let outer = HttpLimitLayer::new()
        .with_bulkhead_per_key(1, 0, |_| HttpKey::Is(()))
        .with_bulkhead(Arc::clone(&fixed));
    let inner =
        HttpLimitLayer::new().with_adaptive_bulkhead(Arc::clone(&adaptive), |_| HttpKey::Is(()));
    let handle = service_fn(async |request: Request<_>| {
        let permits = Arc::new(HttpPermits::of(request.extensions()));
        let response = Response::builder().extension(request.extensions().clone());
        response.extension(permits).body(String::new())
    });
    let service = outer.layer(inner.layer(handle));
    let send = || at_once(service.clone().oneshot(Request::new(String::new()))).unwrap();

    let mut first = send();
    assert_eq!((fixed.running(), adaptive.running(), send().status().as_u16()), (1, 1, 429));
    first.extensions_mut().remove::<Arc<HttpPermits>>();
    assert_eq!((fixed.running(), adaptive.running(), send().status().as_u16()), (0, 0, 200));
}
