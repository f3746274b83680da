//! Slow uploads that hold what the running requests wait for, and long jobs that look the same.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use aqs::{Bulkhead, HttpLimitLayer, Semaphore};
use axum::body::Body;
use axum::{Router, extract::Request, routing::post};
use bytes::Bytes;
use futures::{StreamExt, future::join_all, stream};
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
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
/// most `patience`. `/ping` needs none.
fn database(connections: usize, patience: Duration, bulkhead: &Arc<Bulkhead>) -> Router {
    let pool = Arc::new(Semaphore::new(connections));
    let same_pool = Arc::clone(&pool);
    let store = async move |request: Request| {
        let _connection = pool.acquire().await;
        request.into_body().collect().await.unwrap();
    };
    let query = async move |_: Bytes| match timeout(patience, same_pool.acquire()).await {
        Ok(_) => StatusCode::OK,
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR,
    };
    Router::new()
        .route("/store", post(store))
        .route("/query", post(query))
        .route("/ping", post("pong"))
        .layer(HttpLimitLayer::new().with_bulkhead(Arc::clone(bulkhead)))
}

#[tokio::test(start_paused = true)]
async fn uploads_that_hold_every_connection_finish_and_so_do_the_queries() {
    for (connections, max_running) in [(1, 1), (2, 2), (10, 64), (64, 64)] {
        let bulkhead = Arc::new(Bulkhead::new(max_running, 500));
        let app = database(connections, 3600 * SECOND, &bulkhead);
        let mut requests: Vec<_> =
            (0..connections).map(|_| send(&app, "/store", slow_body(3))).collect();
        for nth in 0..250 {
            sleep(10 * MILLISECOND).await;
            // A few queries are slow uploads too, which pass the jam and then wait for a connection.
            let is_slow = max_running > connections && nth % 10 == 0;
            requests.push(send(&app, "/query", if is_slow { slow_body(1) } else { Body::empty() }));
        }
        for request in requests {
            let (status, time) = request.await.unwrap();
            assert_eq!(status, 200);
            assert!(time < 4200 * MILLISECOND, "{time:?} with {connections} of {max_running}");
        }
        assert_eq!((bulkhead.running(), bulkhead.waiting()), (0, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_waits_for_one_jam_although_queries_give_up_and_pings_succeed() {
    let bulkhead = Arc::new(Bulkhead::new(64, 256));
    let app = database(1, 2 * SECOND, &bulkhead);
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
