//! Closing a layer.

use std::sync::Arc;

use aqs::{Bulkhead, HttpKey, HttpLimitLayer, Rate};
use futures::future::join_all;
use http::Request;
use tower::{Layer, Service, service_fn};

use crate::common::{at_once, queue};
use crate::loopback::*;

#[test]
fn closing_ends_the_waits_for_a_keys_permit_and_lets_the_running_finish() {
    run(async || {
        let limits = HttpLimitLayer::new()
            .with_bulkhead_per_key(1, 3, |_| HttpKey::Is(()))
            .with_bypass(|request| request.uri == "/health")
            .with_timeout(HOUR);
        let running = limits.layer(service_fn(hello)).call(Request::new(String::new()));
        let server = serve_hello(&limits).await;
        let crowd = tokio::spawn(join_all((0..4).map(move |_| get(server))));
        eventually(|| limits.counts().key_full == 1).await;

        limits.close();
        let mut answers: Vec<_> = crowd.await.unwrap().into_iter().map(verdict).collect();
        answers.sort();
        assert_eq!(answers, [(429, Some(1)), (503, None), (503, None), (503, None)]);
        assert_eq!(running.await.unwrap().status(), 200);
        assert_eq!(get(server).await.status(), 503);
        assert_eq!(get_as(server, "", "/health").await.status(), 200);
        assert_eq!(limits.counts().closed, 4);
    });
}

#[test]
fn closing_ends_every_other_wait_and_leaves_the_limits_open() {
    let (limiter, bulkhead) =
        (Arc::new(frozen(Rate::per_second(1))), Arc::new(Bulkhead::new(1, 1)));
    let _running = bulkhead.try_acquire().unwrap();
    let limits = HttpLimitLayer::new()
        .with_rate(Arc::clone(&limiter))
        .with_token_wait(HOUR)
        .with_bulkhead(Arc::clone(&bulkhead));
    let send = || limits.layer(service_fn(hello)).call(Request::new(String::new()));
    let waiting = [queue(send()), queue(send())];
    assert_eq!((bulkhead.waiting(), limiter.queue_len()), (1, 1));

    limits.clone().with_quota_headers().close();
    for mut request in waiting {
        assert_eq!(request.woken().unwrap().status(), 503);
    }
    assert_eq!(at_once(send()).unwrap().status(), 503);
    assert!(!bulkhead.is_closed() && limiter.try_acquire().is_ok());
}
