//! Uploads that stall, drip and break off at random, on several threads and in real time.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use aqs::{AdaptiveBulkhead, Bulkhead, HttpKey, HttpLimitLayer, Semaphore};
use axum::{Router, body::Body, body::to_bytes, extract::Request, routing::post};
use bytes::Bytes;
use futures::{StreamExt, stream};
use http::StatusCode;
use http_body_util::BodyExt;
use hyper::client::conn as client;
use hyper_util::rt::TokioExecutor;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tower::Layer;

use crate::common::bounded;
use crate::uploads::{connect, eventually, serve};
use crate::{MILLISECOND, counts};

const PASSES: u64 = 6;
const UPLOADS: u64 = 24;
const LIMIT: usize = 2;

/// The handlers echo the body, unless they fail to read it. `excess` counts work beyond the limit.
fn app(excess: Arc<AtomicUsize>) -> Router {
    let backend = Arc::new(Semaphore::new(LIMIT));
    let extracted = async move |body: Bytes| {
        let place = backend.try_acquire();
        excess.fetch_add(place.is_err().into(), SeqCst);
        sleep(3 * MILLISECOND).await;
        body
    };
    let read = |request: Request| to_bytes(request.into_body(), usize::MAX);
    let moved = async move |request| {
        tokio::spawn(read(request)).await.unwrap().map_err(|_| StatusCode::BAD_REQUEST)
    };
    let impatient = async move |request| {
        let body = timeout(20 * MILLISECOND, read(request)).await;
        sleep(MILLISECOND).await;
        body.or(Err(StatusCode::REQUEST_TIMEOUT))?.or(Err(StatusCode::BAD_REQUEST))
    };
    Router::new()
        .route("/extracted", post(extracted))
        .route("/moved", post(moved))
        .route("/impatient", post(impatient))
}

/// Returns whether the upload was echoed, and whether only a refusal can explain why it was not.
async fn upload(
    seed: u64,
    http1: SocketAddr,
    mut http2: client::http2::SendRequest<Body>,
) -> (bool, bool) {
    let mut random = fastrand::Rng::with_seed(seed);
    let route = random.choice(["extracted", "moved", "impatient"]).unwrap();
    let (mut whole, mut frames) = (Vec::new(), Vec::new());
    for _ in 0..random.usize(1..8) {
        let mut data = vec![0; random.choice([1, 100, 20_000]).unwrap()];
        random.fill(&mut data);
        whole.extend(&data);
        frames.push((random.choice([0, 0, 1, 2, 12]).unwrap(), Ok(data)));
    }
    let breaks_off = random.u8(..4) == 0;
    frames.extend(breaks_off.then(|| (random.u32(..12), Err("broken off"))));
    let body = Body::from_stream(stream::iter(frames).then(async |(pause, frame)| {
        if pause > 0 {
            sleep(pause * MILLISECOND).await;
        }
        frame
    }));

    let request = Request::post(format!("http://{http1}/{route}")).body(body).unwrap();
    let response = if random.bool() {
        http2.send_request(request).await
    } else {
        let (mut sender, connection) =
            client::http1::handshake(connect(http1).await).await.unwrap();
        tokio::spawn(connection);
        sender.send_request(request).await
    };
    match response {
        Ok(response) if response.status() == 200 => {
            let echo = response.into_body().collect().await.unwrap().to_bytes();
            assert!(!breaks_off && echo == whole, "upload {seed} was damaged");
            (true, false)
        }
        _ => (false, !breaks_off && route != "impatient"),
    }
}

#[test]
fn no_upload_is_damaged_or_forgotten_and_no_permit_is_lost() {
    race(Bulkhead::new(1000, 0));
}

/// So long a queue leaves hardly any grace, so this permit changes hands at most frames.
#[test]
fn nor_when_a_fixed_bulkhead_counts_the_responses_too() {
    race(Bulkhead::new(LIMIT + 1, 50_000));
}

fn race(fixed: Bulkhead) {
    let test = async {
        let fixed = Arc::new(fixed);
        let bulkhead = AdaptiveBulkhead::new(100 * MILLISECOND).with_limits(LIMIT..=LIMIT);
        let (bulkhead, excess) = (Arc::new(bulkhead), Arc::new(AtomicUsize::new(0)));
        let limits = HttpLimitLayer::new()
            .with_bulkhead(Arc::clone(&fixed))
            .with_adaptive_bulkhead(Arc::clone(&bulkhead), |head| HttpKey::Is(head.version))
            .with_read_ahead(256 << 10);
        let service = limits.layer(app(Arc::clone(&excess)));
        let http1 = serve(service.clone(), false).await;
        let io = connect(serve(service, true).await).await;
        let (http2, connection) = client::http2::handshake(TokioExecutor::new(), io).await.unwrap();
        tokio::spawn(connection);

        let (mut echoed, mut failed) = (0, 0);
        for pass in 0..PASSES {
            let seeds = pass * UPLOADS..(pass + 1) * UPLOADS;
            let uploads: JoinSet<_> =
                seeds.map(|seed| upload(seed, http1, http2.clone())).collect();
            for (is_echoed, needs_refusal) in uploads.join_all().await {
                echoed += u64::from(is_echoed);
                failed += u64::from(needs_refusal);
            }
            eventually(|| counts(&bulkhead) == (0, 0) && limits.buffered_bytes() == 0).await;
            eventually(|| (fixed.running(), fixed.waiting()) == (0, 0)).await;
            assert_eq!(excess.load(SeqCst), 0);
            assert!(failed <= limits.counts().full, "{failed} failed, {:?}", limits.counts());
        }
        assert!(echoed > 0);
    };
    bounded(|| {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime.worker_threads(4).enable_all().build().unwrap().block_on(test);
    });
}
