//! The limits of the HTTP layer and of the tower layers.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use aqs::{
    AdaptiveBulkhead, Bulkhead, BulkheadLayer, HttpKey, HttpLimitBody, HttpLimitLayer,
    KeyedRateLimiter, ManualClock, Rate, RateLimiter, RemoteLimit, RemoteLimitError,
};
use futures::FutureExt;
use futures::future::BoxFuture;
use http::request::Parts;
use http::{Request, Response};
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::common::{at_once, queue};
use crate::scrape::Prometheus;

const HOUR: Duration = Duration::from_secs(3600);

fn key(_: &Parts) -> HttpKey<&'static str> {
    HttpKey::Is("secret")
}

/// The response holds the request's permits, except an adaptive one.
fn send(layer: &HttpLimitLayer) -> BoxFuture<'static, Response<HttpLimitBody<String>>> {
    let hello = service_fn(async |_| Ok::<_, Infallible>(Response::new(String::from("hello"))));
    layer.layer(hello).call(Request::new(String::new())).map(Result::unwrap).boxed()
}

#[test]
fn every_series_is_at_zero_before_the_first_request() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(4, 0));
    let _service = layer.with_rate(Rate::per_minute(30)).named("slow").layer(());
    assert_eq!(["bulkhead", "slow", "layer"].map(|it| prometheus.outcomes(it)), ["", "", ""]);
    assert_eq!(prometheus.gauges("bulkhead"), [0, 0, 4]);
    assert_eq!(prometheus.get("limit", "slow"), Some(0.5));
    assert!(!prometheus.text().contains("\"rate\""));
}

#[test]
fn each_kind_of_bulkhead_counts_those_who_run_and_wait() {
    let adaptive = AdaptiveBulkhead::new(HOUR).with_limits(1..=1).with_max_waiting(2);
    for layer in [
        HttpLimitLayer::new().with_bulkhead(Bulkhead::new(1, 2)),
        HttpLimitLayer::new().with_bulkhead_per_key(1, 2, key),
        HttpLimitLayer::new().with_adaptive_bulkhead(adaptive, key),
    ] {
        let prometheus = Prometheus::new();
        let _installed = prometheus.install();
        let layer = layer.named("it");
        let running = send(&layer);
        let mut served = queue(send(&layer));
        let dropped = queue(send(&layer));
        assert_eq!(prometheus.gauges("it"), [2, 1, 1]);
        drop(dropped);
        drop(running);
        assert_eq!(served.woken().status(), 200);
        assert_eq!(prometheus.outcomes("it"), "admitted 2, cancelled 1");
        assert_eq!(prometheus.gauges("it"), [0, 0, 1]);
        assert_eq!(prometheus.waits("it"), 2);
        assert!(!prometheus.text().contains("secret"));
    }
}

#[test]
fn only_the_limit_that_refuses_counts_a_refused_request() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new()
        .with_rate_per_key(Rate::per_hour(2), key)
        .with_bulkhead_per_key(1, 0, key)
        .with_bulkhead(Bulkhead::new(9, 0));
    let running = at_once(send(&layer));
    assert_eq!(at_once(send(&layer)).status(), 429);
    drop(running);
    assert_eq!([(); 2].map(|()| at_once(send(&layer)).status()), [200, 429]);
    layer.close();
    assert_eq!(at_once(send(&layer)).status(), 503);

    assert_eq!(prometheus.outcomes("rate-per-key"), "admitted 2, refused 1");
    assert_eq!(prometheus.outcomes("bulkhead-per-key"), "admitted 2, refused 1");
    assert_eq!(prometheus.outcomes("bulkhead"), "admitted 2");
    assert_eq!(prometheus.outcomes("layer"), "refused 1");
    assert_eq!(prometheus.waits("bulkhead-per-key"), 0);
}

#[test]
fn a_permit_is_held_while_its_request_waits_for_another() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new().with_bulkhead_per_key(3, 9, key).named("key");
    let layer = layer.with_bulkhead(Bulkhead::new(1, 9)).named("all");
    let running = send(&layer);
    let waiting = [(); 4].map(|()| queue(send(&layer)));
    assert_eq!(["key", "all"].map(|it| prometheus.gauges(it)), [[2, 3, 3], [2, 1, 1]]);

    layer.close();
    assert_eq!(waiting.map(|mut request| request.woken().status()), [503; 4]);
    drop(running);
    assert_eq!(["key", "all"].map(|it| prometheus.gauges(it)), [[0, 0, 3], [0, 0, 1]]);
    assert_eq!(["key", "all"].map(|it| prometheus.outcomes(it)), ["admitted 1"; 2]);
    assert_eq!(prometheus.outcomes("layer"), "refused 4");
}

#[test]
fn a_wait_for_the_inner_service_is_the_layers() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let hello = service_fn(async |_| Ok::<_, Infallible>(Response::new(String::new())));
    let never_ready = tower::limit::ConcurrencyLimit::new(hello, 0);
    let mut service = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(2, 0)).layer(never_ready);
    let request = queue(service.call(Request::new(String::new())));
    assert_eq!(prometheus.get("waiting", "layer"), Some(1.0));
    assert_eq!(prometheus.gauges("bulkhead"), [0, 1, 2]);
    drop(request);
    assert_eq!(prometheus.outcomes("layer"), "cancelled 1");
    assert_eq!(prometheus.waits("layer"), 1);
    assert_eq!(prometheus.gauges("bulkhead"), [0, 0, 2]);
}

#[test]
fn a_request_that_cannot_be_read_ahead_was_not_cancelled() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(1, 9)).with_read_ahead(10);
    let _running = send(&layer);
    let hello = service_fn(async |_| Ok::<_, Infallible>(Response::new(String::new())));
    let body = http_body_util::Full::new(bytes::Bytes::from(vec![0; 5000]));
    let upload = Request::builder().version(http::Version::HTTP_2).body(body).unwrap();
    assert_eq!(at_once(layer.layer(hello).call(upload)).unwrap().status(), 503);
    assert_eq!(prometheus.outcomes("bulkhead"), "admitted 1");
    assert_eq!(prometheus.outcomes("layer"), "refused 1");
    assert_eq!(prometheus.gauges("bulkhead"), [0, 1, 1]);
}

#[test]
fn a_bad_key_is_no_refusal_by_its_limit() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new().with_rate_per_key(Rate::per_hour(2), key).named("address");
    let layer = layer.with_rate_per_key(Rate::per_hour(9), |_| HttpKey::<u8>::Unauthorized);
    let layer = layer.named("plan");
    assert_eq!([(); 3].map(|()| at_once(send(&layer)).status()), [401, 401, 429]);
    assert_eq!(prometheus.outcomes("unauthorized"), "refused 2");
    assert_eq!(prometheus.outcomes("address"), "admitted 2, refused 1");
    assert_eq!(prometheus.outcomes("plan"), "");
}

#[tokio::test(start_paused = true)]
async fn a_timeout_counts_at_the_limit_that_was_waited_for() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new().with_bulkhead_per_key(1, 1, key).named("it");
    let layer = layer.with_timeout(Duration::from_millis(1));
    let _running = send(&layer);
    assert_eq!(send(&layer).await.status(), 503);
    assert_eq!(prometheus.outcomes("it"), "admitted 1, timed_out 1");
    assert_eq!(prometheus.gauges("it"), [0, 1, 1]);
}

#[test]
fn a_named_limit_in_a_layer_counts_each_request_once() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let clock = ManualClock::new();
    let rate = Rate::per_second(1);
    let bulkhead = Arc::new(Bulkhead::new(3, 0).named("bulk"));
    let layer = HttpLimitLayer::new()
        .with_token_wait(HOUR)
        .with_rate_per_key(KeyedRateLimiter::with_clock(rate, clock.clone()).named("keyed"), key)
        .with_rate(
            RateLimiter::with_clock(Rate::new(1, 2 * rate.period()), clock.clone()).named("all"),
        )
        .with_adaptive_bulkhead(AdaptiveBulkhead::new(HOUR).named("own"), key)
        .named("given")
        .with_bulkhead(Arc::clone(&bulkhead))
        .named("bulk");
    let _direct = bulkhead.try_acquire().unwrap();
    let _first = send(&layer);
    let mut second = queue(send(&layer));
    assert_eq!(prometheus.get("waiting", "keyed"), Some(1.0));
    clock.advance(rate.period());
    assert!(second.poll().is_pending());
    assert_eq!(["keyed", "all"].map(|it| prometheus.get("waiting", it)), [Some(0.0), Some(1.0)]);
    clock.advance(rate.period());
    assert_eq!(second.woken().status(), 200);

    assert_eq!(["keyed", "all", "given"].map(|it| prometheus.outcomes(it)), ["admitted 2"; 3]);
    assert_eq!(["keyed", "all"].map(|it| prometheus.waits(it)), [1, 1]);
    assert_eq!(prometheus.outcomes("bulk"), "admitted 3");
    assert_eq!(prometheus.gauges("bulk"), [0, 2, 3]);
    assert_eq!(prometheus.get("running", "own").unwrap_or(0.0), 0.0);
}

#[test]
fn a_limit_with_no_name_shows_its_new_size_at_the_next_request() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let bulkhead = Arc::new(Bulkhead::new(3, 0));
    let layer = HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead));
    at_once(send(&layer));
    bulkhead.set_max_running(5);
    at_once(send(&layer));
    assert_eq!(prometheus.gauges("bulkhead"), [0, 0, 5]);
    drop(layer);
    assert_eq!(prometheus.gauges("bulkhead"), [0, 0, 0]);
}

struct Spent;

impl RemoteLimit<&'static str> for Spent {
    async fn take(&self, _: &&str, _: u32, _: Duration) -> Result<(), RemoteLimitError> {
        Err(RemoteLimitError::RateLimited { retry_after: HOUR })
    }
}

#[test]
fn a_dry_run_counts_what_it_would_refuse() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new().with_rate(Rate::per_hour(1)).dry_run();
    let layer = layer.with_bulkhead(Bulkhead::new(2, 0)).dry_run();
    let layer = layer.with_remote_rate_per_key(Spent, key).named("remote").dry_run();
    let responses = [(); 3].map(|()| at_once(send(&layer)));
    assert_eq!(prometheus.outcomes("rate"), "admitted 1, would_refuse 2");
    assert_eq!(prometheus.outcomes("bulkhead"), "admitted 2, would_refuse 1");
    assert_eq!(prometheus.outcomes("remote"), "would_refuse 3");
    assert_eq!(prometheus.get("limit", "remote"), None);
    assert_eq!(prometheus.gauges("bulkhead"), [0, 2, 2]);
    drop(responses);
    assert_eq!(prometheus.gauges("bulkhead"), [0, 0, 2]);
}

#[cfg(feature = "tokio-time")]
#[tokio::test(start_paused = true)]
async fn a_slow_upload_does_not_run_until_it_has_queued_again() {
    use http_body_util::{BodyExt, StreamBody};

    let prometheus = Arc::new(Prometheus::new());
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(1, 1)).named("it");
    let (client, frames) = futures::channel::mpsc::unbounded();
    let seen = Arc::clone(&prometheus);
    let handler = service_fn(move |request: Request<aqs::ReadAheadBody<_>>| {
        let seen = Arc::clone(&seen);
        async move {
            BodyExt::collect(request.into_body()).await?;
            Ok::<_, Infallible>(Response::new(format!("{:?}", seen.gauges("it"))))
        }
    });
    let mut upload = queue(layer.layer(handler).call(Request::new(StreamBody::new(frames))));
    assert_eq!(prometheus.gauges("it"), [0, 1, 1]);
    tokio::time::sleep(Duration::from_secs(5)).await;
    assert_eq!(prometheus.gauges("it"), [0, 0, 1]);

    let other = send(&layer);
    let frame = http_body::Frame::data(bytes::Bytes::from("late"));
    client.unbounded_send(Ok::<_, Infallible>(frame)).unwrap();
    drop(client);
    assert!(upload.poll().is_pending());
    assert_eq!(prometheus.gauges("it"), [1, 1, 1]);
    drop(other);
    let seen = at_once(upload.woken().unwrap().into_body().collect()).unwrap().to_bytes();
    assert_eq!(seen, "[0, 1, 1]");
    assert_eq!(prometheus.gauges("it"), [0, 0, 1]);
    assert_eq!(prometheus.outcomes("it"), "admitted 2");
}

#[cfg(feature = "tokio-time")]
#[tokio::test(start_paused = true)]
async fn an_upload_that_passes_a_jam_was_not_cancelled() {
    use http_body_util::{BodyExt, StreamBody};

    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(1, 1)).named("it");
    let (client, frames) = futures::channel::mpsc::unbounded();
    let handler = service_fn(async |request: Request<aqs::ReadAheadBody<_>>| {
        BodyExt::collect(request.into_body()).await.map(|_| Response::new(String::new()))
    });
    let upload = queue(layer.layer(handler).call(Request::new(StreamBody::new(frames))));
    tokio::time::sleep(Duration::from_secs(5)).await;
    let _stuck = send(&layer);
    let frame = http_body::Frame::data(bytes::Bytes::from("late"));
    client.unbounded_send(Ok::<_, Infallible>(frame)).unwrap();
    drop(client);
    assert_eq!(upload.future.await.unwrap().status(), 200);
    assert_eq!(prometheus.outcomes("it"), "admitted 2");
    assert_eq!(prometheus.waits("it"), 1);
    assert_eq!(prometheus.gauges("it"), [0, 1, 1]);
}

#[test]
fn a_tower_layer_reports_through_its_limit() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let layer = BulkheadLayer::new(Bulkhead::new(1, 1).named("it"));
    let send = || layer.layer(service_fn(async |()| Ok::<_, Infallible>(()))).ready_oneshot();
    drop(layer.layer(()));
    assert_eq!(prometheus.gauges("it"), [0, 0, 1]);
    let running = at_once(send());
    let mut waiting = queue(send());
    assert!(at_once(at_once(send()).unwrap().call(())).is_err());
    assert_eq!(prometheus.gauges("it"), [1, 1, 1]);
    drop(running);
    at_once(waiting.woken().unwrap().call(())).unwrap();
    assert_eq!(prometheus.outcomes("it"), "admitted 2, refused 1");
    assert_eq!(prometheus.gauges("it"), [0, 0, 1]);
}

#[cfg(feature = "tracing")]
mod events {
    use std::fmt::{Debug, Write};
    use std::sync::Mutex;

    use tracing::field::Field;
    use tracing::{Event, Id, Metadata, Subscriber, span};

    use super::*;

    struct Log(Arc<Mutex<String>>);

    impl Subscriber for Log {
        fn enabled(&self, metadata: &Metadata<'_>) -> bool {
            metadata.target() == "aqs::refusal"
        }

        fn event(&self, event: &Event<'_>) {
            let mut log = self.0.lock().unwrap();
            write!(log, "\n{}", event.metadata().level()).unwrap();
            event.record(&mut |field: &Field, value: &dyn Debug| {
                write!(log, " {field}={value:?}").unwrap();
            });
        }

        fn new_span(&self, _: &span::Attributes<'_>) -> Id {
            Id::from_u64(1)
        }

        fn record(&self, _: &Id, _: &span::Record<'_>) {}
        fn record_follows_from(&self, _: &Id, _: &Id) {}
        fn enter(&self, _: &Id) {}
        fn exit(&self, _: &Id) {}
    }

    #[test]
    fn a_refusal_is_an_event_with_the_name_and_no_key() {
        let log = Arc::<Mutex<String>>::default();
        // With only one subscriber, tracing would let another thread switch the event off for all.
        let _second = tracing::Dispatch::new(Log(Arc::default()));
        tracing::subscriber::with_default(Log(Arc::clone(&log)), || {
            let layer =
                HttpLimitLayer::new().with_rate_per_key(Rate::per_hour(1), key).named("plan");
            assert_eq!([(); 2].map(|()| at_once(send(&layer)).status()), [200, 429]);

            let layer = BulkheadLayer::new(Bulkhead::new(1, 0).named("upstream"));
            let service = layer.layer(service_fn(async |()| Ok::<_, Infallible>(())));
            let _running = at_once(service.clone().ready_oneshot());
            assert!(at_once(service.oneshot(())).is_err());
        });
        let expected = r#"
DEBUG message=refused a request limit="plan" reason=too many requests with this key
DEBUG message=refused a request limit="upstream" reason=the bulkhead is full"#;
        assert_eq!(*log.lock().unwrap(), expected);
    }
}
