//! Slow uploads that hold what the running requests wait for, and long jobs that look the same.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use aqs::{AdaptiveBulkhead, Bulkhead, HttpKey, HttpLimitLayer, Semaphore};
use axum::body::Body;
use axum::extract::{Request, State};
use axum::{Router, routing::post};
use bytes::Bytes;
use futures::{StreamExt, future::join_all, stream};
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tower::ServiceExt;

const MILLISECOND: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);

/// Ten pieces a second, for so many seconds.
fn slow_body(seconds: usize) -> Body {
    Body::from_stream(stream::repeat("piece").take(10 * seconds).then(async |piece| {
        sleep(100 * MILLISECOND).await;
        Ok::<_, Infallible>(piece)
    }))
}

/// Gives the status, and how long the request took.
fn send(app: &Router, path: &str, body: Body) -> JoinHandle<(StatusCode, Duration)> {
    let response = app.clone().oneshot(Request::post(path).body(body).unwrap());
    let start = Instant::now();
    tokio::spawn(async move { (response.await.unwrap().status(), start.elapsed()) })
}

/// `/store` holds a connection while it reads. `/query` reads, and then waits for a connection for at
/// most `patience`. `/parts` takes a connection after the first piece. `/ping` needs none.
fn database(connections: usize, patience: Duration, limits: HttpLimitLayer) -> Router {
    let pool = Arc::new(Semaphore::new(connections));
    let parts = async |State(pool): State<Arc<Semaphore>>, request: Request| {
        let mut body = request.into_body();
        body.frame().await.unwrap().unwrap();
        let _connection = pool.acquire().await;
        body.collect().await.unwrap();
    };
    let store = async |State(pool): State<Arc<Semaphore>>, request: Request| {
        let _connection = pool.acquire().await;
        request.into_body().collect().await.unwrap();
    };
    let query = async move |State(pool): State<Arc<Semaphore>>, _: Bytes| {
        let connection = timeout(patience, pool.acquire()).await;
        if connection.is_ok() { StatusCode::OK } else { StatusCode::INTERNAL_SERVER_ERROR }
    };
    Router::new()
        .route("/store", post(store))
        .route("/query", post(query))
        .route("/ping", post("pong"))
        .route("/parts", post(parts))
        .with_state(pool)
        .layer(limits)
}

fn behind(bulkhead: impl Into<Arc<Bulkhead>>) -> HttpLimitLayer {
    HttpLimitLayer::new().with_bulkhead(bulkhead)
}

async fn all_succeed_within(limit: Duration, requests: Vec<JoinHandle<(StatusCode, Duration)>>) {
    for request in requests {
        let (status, time) = request.await.unwrap();
        assert_eq!(status, 200);
        assert!(time < limit, "{time:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn uploads_that_hold_every_connection_finish_and_so_do_the_queries() {
    for (connections, max_running) in [(1, 1), (2, 2), (10, 64), (64, 64)] {
        let bulkhead = Arc::new(Bulkhead::new(max_running, 500));
        let app = database(connections, 3600 * SECOND, behind(Arc::clone(&bulkhead)));
        let mut requests: Vec<_> =
            (0..connections).map(|_| send(&app, "/store", slow_body(3))).collect();
        for nth in 0..250 {
            sleep(10 * MILLISECOND).await;
            // A few queries are slow uploads too, which pass the jam and then wait for a connection.
            let is_slow = max_running > connections && nth % 10 == 0;
            requests.push(send(&app, "/query", if is_slow { slow_body(1) } else { Body::empty() }));
        }
        all_succeed_within(4200 * MILLISECOND, requests).await;
        assert_eq!((bulkhead.running(), bulkhead.waiting()), (0, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_waits_for_one_jam_although_queries_give_up_and_pings_succeed() {
    let app = database(1, 2 * SECOND, behind(Bulkhead::new(64, 256)));
    let upload = send(&app, "/store", slow_body(60));
    while !upload.is_finished() {
        sleep(10 * MILLISECOND).await;
        send(&app, "/query", Body::empty());
        send(&app, "/ping", Body::empty());
    }
    let (status, time) = upload.await.unwrap();
    assert_eq!(status, 200);
    assert!(time < 63 * SECOND, "{time:?}");
}

#[tokio::test(start_paused = true)]
async fn uploads_pass_other_uploads_that_wait_for_their_connections() {
    for (connections, max_running, uploads) in [(1, 4, 6), (10, 64, 80), (100, 640, 800)] {
        let app =
            database(connections, SECOND, behind(Bulkhead::new(max_running, 4 * max_running)));
        let start = Instant::now();
        let two_pieces = || {
            Body::from_stream(stream::iter([600, 900]).then(move |millis| async move {
                sleep_until(start + millis * MILLISECOND).await;
                Ok::<_, Infallible>("piece")
            }))
        };
        let requests = (0..uploads).map(|_| send(&app, "/parts", two_pieces())).collect();
        all_succeed_within(2 * SECOND, requests).await;
    }
}

#[tokio::test(start_paused = true)]
async fn uploads_pass_a_jammed_adaptive_bulkhead_too() {
    let bulkhead = AdaptiveBulkhead::new(2 * SECOND);
    let limits = HttpLimitLayer::new().with_adaptive_bulkhead(bulkhead, |_| HttpKey::Is(()));
    let app = database(10, 3600 * SECOND, limits);
    let uploads = (0..10).map(|_| send(&app, "/store", slow_body(3))).collect();
    for _ in 0..300 {
        sleep(10 * MILLISECOND).await;
        send(&app, "/query", Body::empty());
    }
    all_succeed_within(6 * SECOND, uploads).await;
}

/// The most jobs that run at once under a bulkhead of two, for prompt requests and then slow uploads.
async fn most_jobs(job: Duration, prompt: usize, slow: usize) -> usize {
    let running = Arc::new(AtomicUsize::new(0));
    let work = async move |_: Bytes| {
        let at_once = running.fetch_add(1, SeqCst) + 1;
        sleep(job).await;
        running.fetch_sub(1, SeqCst);
        at_once.to_string()
    };
    let limits = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(2, 30));
    let app = Router::new().fallback(work).layer(limits.with_timeout(3600 * SECOND));
    let bodies = (0..slow).map(|_| slow_body(2)).chain((0..prompt).map(|_| Body::empty()));
    let jobs = bodies.map(async |body| {
        let response = app.clone().oneshot(Request::new(body)).await.unwrap();
        let text = response.into_body().collect().await.unwrap().to_bytes();
        std::str::from_utf8(&text).unwrap().parse().unwrap()
    });
    join_all(jobs).await.into_iter().max().unwrap()
}

#[tokio::test(start_paused = true)]
async fn slow_uploads_alone_never_exceed_the_limit() {
    assert_eq!(most_jobs(5 * SECOND, 0, 20).await, 2);
}

#[tokio::test(start_paused = true)]
async fn no_upload_passes_a_bulkhead_whose_requests_succeed() {
    assert_eq!(most_jobs(400 * MILLISECOND, 15, 15).await, 2);
}

#[tokio::test(start_paused = true)]
async fn beside_long_jobs_no_more_uploads_pass_than_there_are_permits() {
    assert_eq!(most_jobs(60 * SECOND, 15, 15).await, 4);
}
