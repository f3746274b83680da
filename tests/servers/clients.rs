//! The layers in a client, which waits in `poll_ready`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use aqs::{Bulkhead, BulkheadLayer, Rate, RateLimitLayer};
use axum::{Router, extract::Path, routing};
use futures::{TryStreamExt, stream};
use tokio::net::TcpSocket;
use tonic::Code;
use tonic_health::pb::health_client::HealthClient;
use tower::layer::util::Identity;
use tower::{Layer, ServiceBuilder, ServiceExt, service_fn};

use crate::loopback::*;

#[test]
fn a_client_that_awaits_readiness_is_slowed_and_never_refused() {
    static INSIDE: AtomicUsize = AtomicUsize::new(0);
    run(async || {
        let count_inside = async || {
            let inside = INSIDE.fetch_add(1, SeqCst) + 1;
            tokio::time::sleep(Duration::from_millis(2)).await;
            INSIDE.fetch_sub(1, SeqCst);
            inside.to_string()
        };
        let server = serve_axum(Router::new().route("/", routing::get(count_inside))).await;
        let fetch = service_fn(|()| async move { get(server).await.text().await });
        let (layer, hundred) = (BulkheadLayer::new(Bulkhead::new(2, 8)), stream::iter([(); 100]));
        let answers = layer.layer(fetch).call_all(hundred);
        let seen: Vec<String> = answers.try_collect().await.unwrap();
        assert_eq!(seen.len(), 100);
        assert!(seen.iter().all(|inside| inside == "1" || inside == "2"), "{seen:?}");
    });
}

#[test]
fn an_inner_service_keeps_its_state_and_need_not_be_clone() {
    struct Sequence(u32);

    impl Sequence {
        fn next(&mut self) -> u32 {
            self.0 += 1;
            self.0
        }
    }

    run(async || {
        let echo = routing::get(async |Path(number): Path<String>| number);
        let server = serve_axum(Router::new().route("/{number}", echo)).await;
        let mut sequence = Sequence(0);
        let numbered = service_fn(move |()| {
            let request = client().get(format!("http://{server}/{}", sequence.next()));
            async { request.send().await?.text().await }
        });
        let service = ServiceBuilder::new()
            .layer(BulkheadLayer::new(Bulkhead::new(1, 1)))
            .layer(RateLimitLayer::new(Rate::per_second(1000)))
            .service(numbered);
        let seen: Vec<_> = service.call_all(stream::iter([(); 3])).try_collect().await.unwrap();
        assert_eq!(seen, ["1", "2", "3"]);
    });
}

#[test]
fn a_tonic_clients_status_survives() {
    run(async || {
        let bulkhead = Arc::new(Bulkhead::new(1, 1));
        let limits = ServiceBuilder::new()
            .layer(BulkheadLayer::new(Arc::clone(&bulkhead)))
            .layer(RateLimitLayer::new(Rate::per_second(1000)));
        let up = serve_tonic(Identity::new()).await;
        HealthClient::new(limits.service(up)).check(WHOLE).await.unwrap();

        // A port that is ours, and that nobody listens on.
        let deaf = TcpSocket::new_v4().unwrap();
        deaf.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let down = channel(deaf.local_addr().unwrap());
        let status = HealthClient::new(limits.service(down)).check(WHOLE).await;
        assert_eq!((status.unwrap_err().code(), bulkhead.running()), (Code::Unavailable, 0));
    });
}
