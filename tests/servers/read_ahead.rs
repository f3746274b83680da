//! Requests that wait on HTTP/2, and the window that they share with those that run.

use std::convert::Infallible;
use std::sync::Arc;

use aqs::{Bulkhead, HttpLimitLayer, KeyedRateLimiter, ManualClock, Rate, ReadAheadBody};
use axum::body::Body;
use bytes::Bytes;
use futures::future::join_all;
use futures::{FutureExt, StreamExt, stream};
use http::{HeaderMap, Request, Response, Version};
use http_body::{Body as _, Frame};
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::client::conn::http2::SendRequest;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, Service, service_fn};

use crate::common::{Probe, at_once, bounded, queue};
use crate::loopback::*;

/// The size of hyper's window for a connection.
const MIB: usize = 1 << 20;

async fn echo<B>(request: Request<B>) -> Result<Response<Full<Bytes>>, B::Error>
where
    B: http_body::Body,
{
    Ok(Response::new(Full::new(request.into_body().collect().await?.to_bytes())))
}

fn pattern(length: usize) -> Bytes {
    (0..length).map(|nth| (nth % 251) as u8).collect()
}

/// Gives the status, and the length of the echo, whose content it checks.
fn upload(
    client: &SendRequest<Body>,
    key: &str,
    body: impl Into<Body>,
) -> JoinHandle<(u16, usize)> {
    let request = Request::post("http://localhost/").header("x-key", key).body(body.into());
    let response = client.clone().send_request(request.unwrap());
    tokio::spawn(async {
        let (head, body) = response.await.unwrap().into_parts();
        let echo = body.collect().await.unwrap().to_bytes();
        assert!(echo == pattern(echo.len()));
        (head.status.as_u16(), echo.len())
    })
}

/// An upload of 4 MiB that has its key's only permit, and sends its body when it is told to.
async fn running_upload(
    client: &SendRequest<Body>,
    limits: &HttpLimitLayer,
) -> (oneshot::Sender<()>, JoinHandle<(u16, usize)>) {
    let (go, told) = oneshot::channel();
    let chunks = told.into_stream().flat_map(|_| {
        let all = pattern(4 * MIB);
        stream::iter((0..all.len()).step_by(1 << 14).map(move |at| all.slice(at..at + (1 << 14))))
    });
    let running = upload(client, "ann", Body::from_stream(chunks.map(Ok::<_, Infallible>)));
    eventually(|| limits.counts().admitted == 1).await;
    (go, running)
}

/// A key's permit stays with a slow upload, so only reading ahead can keep the window open.
fn one_per_key() -> HttpLimitLayer {
    HttpLimitLayer::new().with_bulkhead_per_key(1, 32, key_in_header).with_timeout(HOUR)
}

fn one_at_once() -> (HttpLimitLayer, Arc<Bulkhead>) {
    let bulkhead = Arc::new(Bulkhead::new(1, 9));
    (HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead)).with_timeout(HOUR), bulkhead)
}

#[test]
fn waiting_uploads_do_not_stall_the_running_one() {
    run(async || {
        let limits = one_per_key();
        let client = serve_http2(limits.layer(service_fn(echo))).await;
        let (go, running) = running_upload(&client, &limits).await;
        let waiting = [(); 4].map(|()| upload(&client, "ann", pattern(MIB / 2)));
        eventually(|| limits.buffered_bytes() == 2 * MIB).await;
        go.send(()).unwrap();
        assert_eq!(running.await.unwrap(), (200, 4 * MIB));
        for upload in waiting {
            assert_eq!(upload.await.unwrap(), (200, MIB / 2));
        }
        assert_eq!(limits.buffered_bytes(), 0);
    });
}

#[test]
fn past_the_bound_a_waiting_upload_is_refused_at_once_and_stalls_no_other() {
    run(async || {
        let limits = one_per_key().with_read_ahead(MIB);
        let client = serve_http2(limits.layer(service_fn(echo))).await;
        let (go, running) = running_upload(&client, &limits).await;
        let fitting = upload(&client, "ann", pattern(MIB / 2));
        eventually(|| limits.buffered_bytes() == MIB / 2).await;
        for _ in 0..4 {
            assert_eq!(upload(&client, "ann", pattern(MIB)).await.unwrap(), (503, 0));
        }
        assert_eq!((limits.counts().full, limits.buffered_bytes()), (4, MIB / 2));
        go.send(()).unwrap();
        assert_eq!(running.await.unwrap(), (200, 4 * MIB));
        assert_eq!(fitting.await.unwrap(), (200, MIB / 2));
    });
}

#[test]
fn room_is_made_at_the_cost_of_the_key_that_holds_the_most() {
    run(async || {
        let (limits, bulkhead) = one_at_once();
        bulkhead.set_max_waiting(99);
        let limits = limits.with_rate_per_key(Rate::per_hour(99), key_in_header);
        let limits = limits.with_read_ahead(MIB);
        let running = bulkhead.try_acquire().unwrap();
        let client = serve_http2(limits.layer(service_fn(echo))).await;

        // Each of Ann's uploads is smaller than Bob's.
        let ann = [(); 32].map(|()| upload(&client, "ann", pattern(MIB / 32)));
        eventually(|| limits.buffered_bytes() == MIB).await;
        let bob = [(); 2].map(|()| upload(&client, "bob", pattern(MIB / 8)));
        eventually(|| limits.counts().full == 8 && limits.buffered_bytes() == MIB).await;
        drop(running);
        for upload in bob {
            assert_eq!(upload.await.unwrap(), (200, MIB / 8));
        }
        let served = join_all(ann).await.into_iter().filter(|it| it.as_ref().unwrap().0 == 200);
        assert_eq!((served.count(), limits.buffered_bytes()), (24, 0));
    });
}

#[test]
fn a_polite_tenant_is_served_while_another_fills_the_bound() {
    run(async || {
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Rate::per_second(100_000), key_in_header)
            .with_bulkhead(Bulkhead::new(2, 256))
            .with_read_ahead(MIB);
        let work = service_fn(async |request: Request<_>| {
            let response = echo(request).await;
            tokio::time::sleep(SECOND / 200).await;
            response
        });
        let (greedy, polite) = (limits.layer(work), limits.layer(work));
        let (greedy, polite) = (serve_http2(greedy).await, serve_http2(polite).await);
        let body = pattern(MIB / 8);
        for _ in 0..24 {
            let (greedy, body) = (greedy.clone(), body.clone());
            tokio::spawn(async move {
                let request = || Request::post("http://a/").header("x-key", "ann");
                let send =
                    || greedy.clone().send_request(request().body(body.clone().into()).unwrap());
                while send().await.is_ok() {}
            });
        }
        eventually(|| limits.counts().full > 0).await;
        for _ in 0..20 {
            assert_eq!(upload(&polite, "bob", body.clone()).await.unwrap(), (200, MIB / 8));
        }
    });
}

#[test]
fn one_keys_wait_for_tokens_stalls_no_other_key() {
    run(async || {
        let clock = ManualClock::new();
        let keys = KeyedRateLimiter::with_clock(Rate::per_second(4), clock.clone());
        keys.try_acquire_many("ann", 4).unwrap();
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(keys, key_in_header)
            .with_token_wait(HOUR)
            .with_timeout(HOUR);
        let client = serve_http2(limits.layer(service_fn(echo))).await;
        let waiting = [(); 4].map(|()| upload(&client, "ann", pattern(MIB / 2)));
        eventually(|| limits.buffered_bytes() == 2 * MIB).await;
        assert_eq!(upload(&client, "bob", pattern(MIB)).await.unwrap(), (200, MIB));
        clock.advance(SECOND);
        for upload in waiting {
            assert_eq!(upload.await.unwrap(), (200, MIB / 2));
        }
    });
}

#[test]
fn no_large_grpc_call_on_a_crowded_connection_stalls() {
    // 150 calls of 1 MiB can hold more than the default bound, and then some are refused.
    for (size, least_served) in [(MIB / 4, 150), (MIB, 64 + 63)] {
        run(async move || {
            let limits = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(64, 256));
            let client = HealthClient::new(serve_tonic(limits.clone()).await);
            let request = HealthCheckRequest { service: "x".repeat(size) };
            let calls = (0..150).map(async |_| client.clone().check(request.clone()).await);
            let codes: Vec<_> =
                join_all(calls).await.into_iter().map(|it| it.unwrap_err().code()).collect();
            // The service has read the whole name, and does not know it.
            let served = codes.iter().filter(|&&code| code == Code::NotFound).count();
            assert!(served >= least_served, "{served} were served");
            let counts = limits.counts();
            assert_eq!((counts.full, counts.timed_out), (150 - served as u64, 0));
            eventually(|| limits.buffered_bytes() == 0).await;
        });
    }
}

#[test]
fn a_client_that_hangs_up_frees_its_bytes() {
    run(async || {
        let (limits, bulkhead) = one_at_once();
        let (limits, _running) = (limits.with_read_ahead(MIB), bulkhead.try_acquire().unwrap());
        let client = serve_http2(limits.layer(service_fn(echo))).await;
        let waiting = upload(&client, "ann", pattern(1000));
        eventually(|| limits.buffered_bytes() == 1000).await;
        waiting.abort();
        eventually(|| (limits.buffered_bytes(), bulkhead.waiting()) == (0, 0)).await;
    });
}

/// Calls a service whose response is the request's body, as it was passed on.
fn reflect<B>(
    limits: &HttpLimitLayer,
    version: Version,
    body: B,
) -> impl Future<Output = impl http_body::Body<Data = Bytes, Error = B::Error> + Unpin + use<B>> + use<B>
where
    B: http_body::Body<Data = Bytes, Error: Send> + Unpin + Send + 'static,
{
    let reflect = async |request: Request<ReadAheadBody<B>>| {
        Ok::<_, Infallible>(Response::new(request.into_body()))
    };
    let request = Request::builder().version(version).body(body).unwrap();
    limits.layer(service_fn(reflect)).call(request).map(|response| response.unwrap().into_body())
}

#[test]
fn only_a_waiting_http2_request_is_read() {
    let (limits, bulkhead) = one_at_once();
    let limits = limits.with_read_ahead(MIB);
    let send = |version| reflect(&limits, version, Full::new(pattern(10)));
    let running = send(Version::HTTP_2);
    let http1 = queue(send(Version::HTTP_11));
    assert_eq!((limits.buffered_bytes(), bulkhead.waiting()), (0, 1));
    let mut http2 = queue(send(Version::HTTP_2));
    assert_eq!(limits.buffered_bytes(), 10);

    drop((http1, running));
    let mut body = http2.woken();
    assert_eq!((body.size_hint().exact(), body.is_end_stream()), (Some(10), false));
    assert_eq!(at_once(body.frame()).unwrap().unwrap().into_data().unwrap(), pattern(10));
    assert_eq!((body.is_end_stream(), limits.buffered_bytes()), (true, 0));
}

#[test]
fn data_trailers_and_errors_keep_their_order_wherever_the_wait_ends() {
    let trailers = HeaderMap::from_iter([(http::header::ETAG, 7.into())]);
    for last in [None, Some(Ok(trailers)), Some(Err("torn"))] {
        for read_ahead in 0..=4 {
            let (limits, bulkhead) = one_at_once();
            let (limits, running) = (limits.with_read_ahead(MIB), bulkhead.try_acquire().unwrap());
            let data = ["a", "", "bc"].map(|data| Ok(Frame::data(Bytes::from(data))));
            let end = last.clone().map(|last| last.map(Frame::trailers));
            let (mut frames, (sender, body)) =
                (data.into_iter().chain(end), futures::channel::mpsc::unbounded());
            let mut waiting = queue(reflect(&limits, Version::HTTP_2, StreamBody::new(body)));
            frames.by_ref().take(read_ahead).for_each(|it| sender.unbounded_send(it).unwrap());
            assert_eq!(waiting.is_woken(), read_ahead > 0);
            assert!(waiting.poll().is_pending());
            drop(running);
            let mut body = waiting.woken();
            frames.for_each(|frame| sender.unbounded_send(frame).unwrap());
            drop(sender);

            let mut seen = Vec::new();
            let end = loop {
                match at_once(body.frame()) {
                    Some(Ok(frame)) if frame.is_data() => seen.extend(frame.into_data().unwrap()),
                    end => break end.map(|end| end.map(|end| end.into_trailers().unwrap())),
                }
            };
            assert_eq!((&*seen, &end, limits.buffered_bytes()), (&b"abc"[..], &last, 0));
        }
    }
}

#[test]
fn without_keys_the_largest_request_makes_room_and_an_empty_frame_always_fits() {
    let (limits, bulkhead) = one_at_once();
    let _running = bulkhead.try_acquire().unwrap();
    let limits = limits.with_read_ahead(1024);
    let mut service = limits.layer(service_fn(hello));
    let mut send = |body| {
        let request = Request::post("/").version(Version::HTTP_2).body(body).unwrap();
        queue(service.call(request))
    };
    let (frames, body) = futures::channel::mpsc::unbounded::<Result<Bytes, Infallible>>();
    frames.unbounded_send(Ok(pattern(1023))).unwrap();
    let mut large = send(Body::from_stream(body));
    let _small = send(pattern(1).into());
    frames.unbounded_send(Ok(Bytes::new())).unwrap();
    drop(frames);
    assert!(large.poll().is_pending());
    assert_eq!(limits.buffered_bytes(), 1024);

    let _one_more = send(pattern(1).into());
    assert_eq!((large.woken().unwrap().status().as_u16(), limits.buffered_bytes()), (503, 2));
}

#[test]
fn an_endless_run_of_empty_frames_does_not_keep_the_thread() {
    bounded(|| {
        let (limits, bulkhead) = one_at_once();
        let (limits, _running) = (limits.with_read_ahead(0), bulkhead.try_acquire().unwrap());
        let frames = stream::repeat_with(|| Ok::<_, Infallible>(Frame::data(Bytes::new())));
        let mut waiting = Probe::new(reflect(&limits, Version::HTTP_2, StreamBody::new(frames)));
        assert!(waiting.poll().is_pending() && waiting.is_woken());
    });
}
