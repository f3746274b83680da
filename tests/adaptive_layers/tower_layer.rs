//! A tower client behind an adaptive bulkhead.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use aqs::{AdaptiveBulkheadLayer, LimitError};
use tower::{BoxError, Layer, Service, ServiceExt, service_fn};

use crate::common::{at_once, queue};
use crate::{MILLISECOND, Manual, SECOND, adaptive, counts, fixed};

type Reply = Result<u16, &'static str>;

/// Its upstream replies with the request.
fn client(
    bulkhead: &Arc<Manual>,
) -> impl Service<Reply, Response = u16, Error = BoxError> + Clone + use<> {
    let is_overload = |reply: &Reply| matches!(reply, Ok(429) | Err("busy"));
    AdaptiveBulkheadLayer::new(Arc::clone(bulkhead), is_overload).layer(service_fn(ready::<Reply>))
}

/// The limit after 300 requests, for each of which the client is ready `idle` too soon.
fn limit_after(idle: Duration, work: Duration, reply: Reply) -> usize {
    let (bulkhead, clock) = adaptive();
    let bulkhead = Arc::new(bulkhead);
    let mut client = client(&bulkhead);
    for _ in 0..300 {
        let mut never_called = client.clone();
        drop(futures::FutureExt::now_or_never(never_called.ready()));
        clock.advance(idle);
        drop(never_called);

        at_once(client.ready()).unwrap();
        clock.advance(idle);
        let response = client.call(reply);
        clock.advance(work);
        assert_eq!(at_once(response).ok(), reply.ok());
    }
    assert_eq!(counts(&bulkhead), (0, 0));
    bulkhead.limit()
}

#[test]
fn the_user_says_which_results_are_overload() {
    for (reply, limit) in [(Ok(503), 16), (Ok(429), 1), (Err("busy"), 1), (Err("not found"), 16)] {
        assert_eq!(limit_after(Duration::ZERO, 10 * MILLISECOND, reply), limit, "{reply:?}");
    }
}

#[test]
fn any_error_that_comes_late_is_overload() {
    assert_eq!(limit_after(Duration::ZERO, SECOND, Err("timed out")), 1);
}

#[test]
fn the_time_that_a_ready_client_is_idle_is_not_work() {
    assert_eq!(limit_after(60 * SECOND, MILLISECOND, Ok(200)), 16);
    assert_eq!(limit_after(60 * SECOND, MILLISECOND, Err("not found")), 16);
    assert_eq!(limit_after(60 * SECOND, SECOND, Err("timed out")), 1);
}

#[test]
fn a_client_waits_in_poll_ready_for_at_most_the_patience() {
    let (bulkhead, clock) = fixed(1);
    let bulkhead = Arc::new(bulkhead);
    let refusal = |error: BoxError| *error.downcast::<LimitError>().unwrap();
    let mut client = client(&bulkhead);
    let first = at_once(client.ready()).unwrap().call(Ok(200));

    let mut late = queue(client.clone().oneshot(Ok(200)));
    clock.advance(SECOND);
    assert_eq!(late.woken().map_err(refusal), Err(LimitError::Full));

    let [mut served, mut closed] = [(); 2].map(|()| queue(client.clone().oneshot(Ok(201))));
    assert_eq!(at_once(first).unwrap(), 200);
    assert_eq!(served.woken().unwrap(), 201);
    bulkhead.close();
    assert_eq!(closed.woken().map_err(refusal), Err(LimitError::Closed));
    assert_eq!(counts(&bulkhead), (0, 0));
}

#[cfg(all(feature = "tokio-time", not(miri)))]
#[tokio::test(start_paused = true)]
async fn a_client_finds_how_hard_it_may_press() {
    use futures::{StreamExt, stream};

    for places in [5, 60] {
        let upstream = tokio::sync::Semaphore::new(places);
        let serve = async |()| {
            let place = upstream.try_acquire();
            tokio::time::sleep(20 * MILLISECOND).await;
            Ok::<_, BoxError>(if place.is_ok() { 200 } else { 429 })
        };
        let bulkhead = aqs::AdaptiveBulkhead::new(SECOND);
        let layer = AdaptiveBulkheadLayer::new(bulkhead, |reply| matches!(reply, Ok(429)));
        let requests = stream::repeat(()).take(18_000);
        let replies = layer.layer(service_fn(serve)).call_all(requests).unordered();

        let start = tokio::time::Instant::now();
        let served = replies.filter(|reply| ready(matches!(reply, Ok(200)))).count().await as f64;
        let possible = start.elapsed().div_duration_f64(20 * MILLISECOND) * places as f64;
        assert!(served > 0.8 * 18_000.0, "{served} were served by {places} places");
        assert!(served > 0.8 * possible, "{served} of {possible} were served by {places} places");
    }
}
