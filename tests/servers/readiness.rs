//! Waiting for the inner service.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use aqs::{
    Bulkhead, HttpKey, HttpLimitLayer, KeyedRateLimiter, ManualClock, Rate, RateLimiter,
    ReadAheadBody,
};
use futures::future::join_all;
use http::{Request, Response};
use tokio::task::JoinHandle;
use tower::buffer::Buffer;
use tower::limit::ConcurrencyLimit;
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::common::{Probe, at_once, queue};
use crate::loopback::*;

/// Always gives this answer to `poll_ready`.
#[derive(Clone)]
struct Stuck(Poll<Result<(), &'static str>>);

impl<B> Service<Request<B>> for Stuck {
    type Response = Response<String>;
    type Error = &'static str;
    type Future = Ready<Result<Response<String>, &'static str>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), &'static str>> {
        self.0
    }

    fn call(&mut self, _: Request<B>) -> Self::Future {
        ready(Err("called without being ready"))
    }
}

/// Sends `count` requests at once, and gives their statuses.
fn crowd(server: std::net::SocketAddr, count: usize) -> JoinHandle<Vec<u16>> {
    tokio::spawn(join_all((0..count).map(|_| async move { get(server).await.status().as_u16() })))
}

#[test]
fn those_who_wait_for_a_service_that_is_not_ready_are_counted_bounded_and_closed() {
    run(async || {
        let bulkhead = Arc::new(Bulkhead::new(2, 2));
        let limits = HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead)).with_timeout(HOUR);
        let statuses = crowd(serve_hyper(limits.layer(Stuck(Poll::Pending))).await, 100);
        eventually(|| limits.counts().full == 96).await;
        assert_eq!((bulkhead.running(), bulkhead.waiting()), (2, 2));

        bulkhead.close();
        assert_eq!(statuses.await.unwrap(), [503; 100]);
        assert_eq!((limits.counts().closed, bulkhead.running()), (4, 0));
    });
}

#[test]
fn those_who_wait_for_a_service_that_is_not_ready_time_out() {
    run(async || {
        let bulkhead = Arc::new(Bulkhead::new(2, 2));
        let limits = HttpLimitLayer::new()
            .with_bulkhead(Arc::clone(&bulkhead))
            .with_timeout(Duration::from_millis(20));
        let statuses = crowd(serve_hyper(limits.layer(Stuck(Poll::Pending))).await, 4);
        assert_eq!(statuses.await.unwrap(), [503; 4]);
        assert_eq!((limits.counts().timed_out, bulkhead.running()), (4, 0));
    });
}

#[test]
fn closing_the_limiter_ends_a_wait_for_the_service() {
    run(async || {
        let limiter = Arc::new(frozen(Rate::per_second(1)));
        let limits = HttpLimitLayer::new().with_rate(Arc::clone(&limiter)).with_timeout(HOUR);
        let waiting = queue(limits.layer(Stuck(Poll::Pending)).call(Request::new(String::new())));
        limiter.close();
        eventually(|| waiting.is_woken()).await;
        assert_eq!({ waiting }.ready().unwrap().status(), 503);
    });
}

#[test]
fn those_who_wait_for_a_token_hold_no_slot_of_a_shared_buffer() {
    run(async || {
        let clock = ManualClock::new();
        let limiter = Arc::new(RateLimiter::with_clock(Rate::per_second(10), clock.clone()));
        limiter.try_acquire_many(10).unwrap();
        let limits = HttpLimitLayer::new()
            .with_rate(Arc::clone(&limiter))
            .with_token_wait(HOUR)
            .with_timeout(HOUR);
        let shared = Buffer::new(service_fn(hello), 2);
        let unlimited = HttpLimitLayer::new().layer(shared.clone());
        let statuses = crowd(serve_hyper(limits.layer(shared)).await, 10);
        eventually(|| limiter.queue_len() == 10).await;

        assert_eq!(get(serve_hyper(unlimited).await).await.status(), 200);
        clock.advance(SECOND);
        assert_eq!(statuses.await.unwrap(), [200; 10]);
    });
}

#[test]
fn a_service_that_is_kept_holds_no_slot_for_a_request_that_it_refused() {
    let shared = ConcurrencyLimit::new(service_fn(hello), 1);
    let limits = HttpLimitLayer::new().with_rate(frozen(Rate::per_second(1)));
    let mut kept = limits.layer(shared.clone());
    let statuses =
        [(); 2].map(|()| at_once(kept.call(Request::new(String::new()))).unwrap().status());
    assert_eq!(statuses, [200, 429]);
    assert!(
        at_once(HttpLimitLayer::new().layer(shared).oneshot(Request::new(String::new()))).is_ok()
    );
}

#[test]
fn a_request_is_woken_when_the_service_becomes_ready() {
    let mut shared = ConcurrencyLimit::new(service_fn(hello), 1);
    let mut limited = HttpLimitLayer::new().layer(shared.clone());
    at_once(ServiceExt::<Request<ReadAheadBody<String>>>::ready(&mut shared)).unwrap();
    let mut waiting = queue(limited.call(Request::new(String::new())));
    drop(shared);
    assert_eq!(waiting.woken().unwrap().status(), 200);
}

#[test]
fn a_service_whose_readiness_failed_is_not_polled_again() {
    /// Each clone fails once.
    struct Dying {
        is_dead: bool,
    }

    impl Clone for Dying {
        fn clone(&self) -> Self {
            Self { is_dead: false }
        }
    }

    impl<B> Service<Request<B>> for Dying {
        type Response = Response<String>;
        type Error = &'static str;
        type Future = Ready<Result<Response<String>, &'static str>>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), &'static str>> {
            let was_dead = std::mem::replace(&mut self.is_dead, true);
            Poll::Ready(Err(if was_dead { "polled after it had failed" } else { "dead" }))
        }

        fn call(&mut self, _: Request<B>) -> Self::Future {
            ready(Err("called without being ready"))
        }
    }

    run(async || {
        // hyper would take a clone for each request, so this server keeps one service for them all.
        let kept = Arc::new(Mutex::new(HttpLimitLayer::new().layer(Dying { is_dead: false })));
        let server = serve_hyper(service_fn(move |request| {
            let response = kept.lock().unwrap().call(request);
            async { Ok::<_, Infallible>(Response::new(response.await.unwrap_err().to_string())) }
        }))
        .await;
        for _ in 0..3 {
            assert_eq!(get(server).await.text().await.unwrap(), "dead");
        }
    });
}

#[test]
fn a_key_gets_its_token_back_if_the_service_is_not_ready() {
    for readiness in [Poll::Pending, Poll::Ready(Err("broken"))] {
        let keys = Arc::new(KeyedRateLimiter::new(Rate::new(1, HOUR)));
        let limits = HttpLimitLayer::new().with_rate_per_key(Arc::clone(&keys), |_| HttpKey::Is(7));
        let mut response =
            Probe::new(limits.layer(Stuck(readiness)).call(Request::new(String::new())));
        assert_eq!((keys.wait_time(&7, 1), keys.len()), (Ok(Duration::ZERO), 0));
        assert_eq!(response.poll().is_pending(), readiness.is_pending());
        assert_eq!(keys.try_acquire(&7).is_err(), readiness.is_pending());
        drop(response);
        assert_eq!(keys.try_acquire(&7).is_ok(), readiness.is_pending());
    }
}

#[test]
fn an_error_of_readiness_is_the_responses_and_spends_nothing() {
    let limiter = Arc::new(frozen(Rate::per_second(1)));
    let limits = HttpLimitLayer::new().with_rate(Arc::clone(&limiter));
    let broken = limits.layer(Stuck(Poll::Ready(Err("broken"))));
    assert_eq!(at_once(broken.oneshot(Request::new(String::new()))).unwrap_err(), "broken");
    assert_eq!((limiter.available_tokens(), limits.counts()), (1, Default::default()));
}
