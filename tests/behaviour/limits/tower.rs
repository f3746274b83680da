use std::cell::Cell;
use std::future::{Ready, pending, ready};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use aqs::{Bulkhead, BulkheadLayer, LimitError, ManualClock, Rate, RateLimitLayer, RateLimiter};
use futures::executor::block_on;
use tower::limit::ConcurrencyLimit;
use tower::{BoxError, Layer, Service, ServiceExt, service_fn};

use super::{SECOND, emptied, slow};
use crate::common::{Probe, assert_panics, at_once, bounded, queue};

type Reply = Result<u8, &'static str>;

/// Answers with its request. Like a `Buffer`, it may be called only where it was made ready.
#[derive(Default)]
struct Strict {
    is_ready: bool,
    is_broken: bool,
}

impl Clone for Strict {
    fn clone(&self) -> Self {
        Self { is_ready: false, ..*self }
    }
}

impl Service<Reply> for Strict {
    type Response = u8;
    type Error = &'static str;
    type Future = Ready<Reply>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), &'static str>> {
        self.is_ready = true;
        Poll::Ready(if self.is_broken { Err("broken") } else { Ok(()) })
    }

    fn call(&mut self, reply: Reply) -> Ready<Reply> {
        assert!(std::mem::take(&mut self.is_ready), "called without being made ready");
        ready(reply)
    }
}

fn call<S: Service<R>, R>(service: &mut S, request: R) -> S::Future {
    assert!(at_once(service.ready()).is_ok());
    service.call(request)
}

fn passes_through<L>(layer: L)
where
    L: Layer<Strict, Service: Service<Reply, Response = u8, Error = BoxError>>,
{
    let mut service = layer.layer(Strict::default());
    assert_eq!(at_once(call(&mut service, Ok(7))).unwrap(), 7);
    let mut failing = Probe::new(call(&mut service, Err("no")));
    assert_eq!(failing.ready().unwrap_err().to_string(), "no");
    assert_panics("after it had finished", || failing.poll());
    let broken = layer.layer(Strict { is_broken: true, is_ready: false });
    assert_eq!(at_once(broken.oneshot(Ok(1))).unwrap_err().to_string(), "broken");
}

#[test]
fn the_service_that_was_made_ready_is_called_and_its_errors_pass_through() {
    passes_through(BulkheadLayer::new(Bulkhead::new(1, 0)));
    passes_through(RateLimitLayer::new(RateLimiter::new(Rate::per_second(3))));
}

#[test]
fn the_inner_service_keeps_its_state() {
    let mut calls = 0;
    let counter = service_fn(move |()| {
        calls += 1;
        ready(Reply::Ok(calls))
    });
    let mut service = BulkheadLayer::new(Bulkhead::new(4, 4)).layer(counter);
    assert_eq!([(); 3].map(|()| at_once(call(&mut service, ())).unwrap()), [1, 2, 3]);
}

#[test]
fn the_inner_service_is_asked_again_whether_it_is_ready() {
    struct Endpoint(Rc<Cell<Poll<Result<(), &'static str>>>>);

    impl Service<Reply> for Endpoint {
        type Response = u8;
        type Error = &'static str;
        type Future = Ready<Reply>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), &'static str>> {
            self.0.get()
        }

        fn call(&mut self, reply: Reply) -> Ready<Reply> {
            ready(reply)
        }
    }

    let bulkhead = Arc::new(Bulkhead::new(1, 0));
    let health = Rc::new(Cell::new(Poll::Ready(Ok(()))));
    let mut service = BulkheadLayer::new(Arc::clone(&bulkhead)).layer(Endpoint(Rc::clone(&health)));
    at_once(readiness(&mut service)).unwrap();
    health.set(Poll::Pending);
    drop(queue(readiness(&mut service)));
    assert_eq!(bulkhead.running(), 1);
    health.set(Poll::Ready(Err("dead")));
    assert_eq!(at_once(readiness(&mut service)).unwrap_err().to_string(), "dead");
    assert_eq!(bulkhead.running(), 0);
}

#[test]
fn a_token_that_is_not_due_within_the_timeout_is_refused_at_once() {
    let hour = SECOND * 3600;
    for waiters in [0, 2] {
        let layer = RateLimitLayer::new(emptied(Rate::new(1, hour)).0);
        let timeout = if waiters == 0 { Duration::ZERO } else { hour * waiters + SECOND };
        let mut service = layer.with_timeout(timeout).layer(Strict::default());
        let _waiting: Vec<_> =
            (0..waiters).map(|_| queue(service.clone().oneshot(Ok(1)))).collect();
        let retry_after = hour * (waiters + 1);
        assert_eq!(
            refusal(at_once(call(&mut service, Ok(1)))),
            LimitError::RateLimited { retry_after }
        );
    }
}

#[test]
fn a_token_that_fails_to_come_times_out() {
    bounded(|| {
        let limiter = RateLimiter::with_clock(Rate::new(1, SECOND / 1000), ManualClock::new());
        let layer = RateLimitLayer::new(limiter).with_timeout(SECOND / 500);
        let mut service = layer.layer(Strict::default());
        assert_eq!(at_once(call(&mut service, Ok(1))).unwrap(), 1);
        assert_eq!(refusal(block_on(service.oneshot(Ok(2)))), LimitError::TimedOut);
    });
}

#[test]
fn the_timeout_covers_the_wait_and_not_the_response() {
    let layer = BulkheadLayer::new(Bulkhead::new(1, 1)).with_timeout(Duration::ZERO);
    let mut stuck = layer.layer(service_fn(|()| pending::<Reply>()));
    let mut running = queue(call(&mut stuck, ()));
    assert_eq!(refusal(at_once(call(&mut stuck, ()))), LimitError::TimedOut);
    running.assert_waits();
}

#[test]
fn a_service_that_panics_gives_its_permit_back() {
    let bulkhead = Arc::new(Bulkhead::new(1, 0));
    let bad = service_fn(|()| -> Ready<Reply> { panic!("a bad service") });
    let mut service = BulkheadLayer::new(Arc::clone(&bulkhead)).layer(bad);
    assert_panics("a bad service", || call(&mut service, ()));
    assert_eq!(bulkhead.running(), 0);
}

#[test]
fn a_layer_made_of_a_rate_slows_a_caller_that_awaits_readiness() {
    let mut service = RateLimitLayer::new(Rate::new(1, 3600 * SECOND)).layer(Strict::default());
    assert_eq!(at_once(call(&mut service, Ok(1))).unwrap(), 1);
    queue(readiness(&mut service));
}

fn refusal<T: std::fmt::Debug>(result: Result<T, BoxError>) -> LimitError {
    *result.unwrap_err().downcast().unwrap()
}

/// Readiness, with no borrow in its output.
async fn readiness<S: Service<Reply>>(service: &mut S) -> Result<(), S::Error> {
    service.ready().await.map(drop)
}

#[test]
fn a_permit_is_held_from_readiness_to_the_response() {
    let bulkhead = Arc::new(Bulkhead::new(1, 1));
    let layer = BulkheadLayer::new(Arc::clone(&bulkhead));
    let mut first = layer.layer(Strict::default());
    for _ in 0..2 {
        at_once(readiness(&mut first)).unwrap();
    }
    let mut second = first.clone();
    assert_eq!((bulkhead.running(), bulkhead.waiting()), (1, 0));

    let mut waiting = queue(readiness(&mut second));
    let mut response = Probe::new(first.call(Ok(1)));
    waiting.assert_waits();
    assert_eq!(response.ready().unwrap(), 1);
    assert_panics("after it had finished", || response.poll());
    waiting.woken().unwrap();
    drop(waiting);
    drop(second);
    assert_eq!(bulkhead.running(), 0);
}

#[test]
fn services_get_tokens_in_order_and_keep_their_places_until_dropped() {
    let (limiter, clock) = slow();
    let layer = RateLimitLayer::new(limiter);
    let [mut a, mut b, mut c] = [(); 3].map(|()| layer.layer(Strict::default()));
    drop(queue(readiness(&mut a)));
    let [mut second, mut third] = [&mut b, &mut c].map(|service| queue(readiness(service)));
    clock.advance(SECOND);
    second.assert_waits();
    drop(a);
    second.woken().unwrap();
    assert!(third.poll().is_pending());
    clock.advance(SECOND);
    third.woken().unwrap();
}

#[test]
fn a_waiter_holds_nothing_of_the_inner_service() {
    let shared = ConcurrencyLimit::new(Strict::default(), 1);
    let mut limited = RateLimitLayer::new(slow().0).layer(shared.clone());
    let _waiting = queue(readiness(&mut limited));
    assert_eq!(at_once(shared.oneshot(Ok(1))), Ok(1));
}

#[test]
fn a_refusal_fails_one_call_and_not_the_service() {
    let bulkhead = Arc::new(Bulkhead::new(1, 0));
    let layer = BulkheadLayer::new(Arc::clone(&bulkhead)).with_timeout(Duration::ZERO);
    let mut service = layer.layer(Strict::default());
    let running = bulkhead.try_acquire().unwrap();
    assert_eq!(refusal(at_once(call(&mut service, Ok(1)))), LimitError::Full);
    bulkhead.set_max_waiting(1);
    assert_eq!(refusal(at_once(call(&mut service, Ok(2)))), LimitError::TimedOut);
    drop(running);
    assert_eq!(at_once(call(&mut service, Ok(3))).unwrap(), 3);

    let layer = RateLimitLayer::new(slow().0).with_timeout(Duration::ZERO);
    let response = call(&mut layer.layer(Strict::default()), Ok(4));
    assert_eq!(refusal(at_once(response)), LimitError::RateLimited { retry_after: SECOND });
}

#[test]
fn closing_ends_the_service() {
    let limiter = Arc::new(slow().0);
    let layer = RateLimitLayer::new(Arc::clone(&limiter));
    let mut service = layer.layer(Strict::default());
    let mut waiting = queue(readiness(&mut service));
    limiter.close();
    assert_eq!(refusal(waiting.woken()), LimitError::Closed);
    drop(waiting);
    assert_eq!(refusal(at_once(readiness(&mut service))), LimitError::Closed);
}

#[test]
fn an_inner_error_passes_as_itself_and_frees_the_permit() {
    let bulkhead = Arc::new(Bulkhead::new(1, 0));
    let layer = BulkheadLayer::new(Arc::clone(&bulkhead));
    let io = |inner| ServiceExt::<Reply>::map_err(inner, std::io::Error::other);
    let failed = at_once(layer.layer(io(Strict::default())).oneshot(Err("no")));
    assert!(failed.unwrap_err().is::<std::io::Error>());

    let mut broken = layer.layer(io(Strict { is_broken: true, is_ready: false }));
    assert!(at_once(readiness(&mut broken)).unwrap_err().is::<std::io::Error>());
    assert_eq!(bulkhead.running(), 0);
}

#[test]
fn a_call_without_readiness_panics() {
    let bulkhead = Arc::new(Bulkhead::new(2, 0));
    let layer = BulkheadLayer::new(Arc::clone(&bulkhead));
    let mut service = layer.layer(Strict::default());
    at_once(readiness(&mut service)).unwrap();
    assert_panics("before `poll_ready`", || service.clone().call(Ok(1)));
    drop(service.call(Ok(2)));
    assert_panics("before `poll_ready`", || service.call(Ok(3)));
    assert_eq!(bulkhead.running(), 0);
}

#[test]
fn closing_fails_a_wait_that_was_granted_and_not_yet_polled() {
    let bulkhead = Arc::new(Bulkhead::new(2, 2));
    let layer = BulkheadLayer::new(Arc::clone(&bulkhead));
    let running = [(); 2].map(|()| bulkhead.try_acquire().unwrap());
    let mut response = queue(layer.layer(Strict::default()).oneshot(Ok(1)));
    let mut service = layer.layer(Strict::default());
    let mut ready = queue(readiness(&mut service));
    drop(running);
    bulkhead.close();
    assert_eq!(refusal(response.woken()), LimitError::Closed);
    assert_eq!((refusal(ready.woken()), bulkhead.running()), (LimitError::Closed, 0));
}
