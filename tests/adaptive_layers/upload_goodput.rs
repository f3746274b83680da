//! Slow uploads at three times a backend's capacity, on tokio's paused clock.

use std::convert::Infallible;
use std::sync::Arc;

use aqs::{AdaptiveBulkhead, HttpKey, HttpLimitLayer, Semaphore};
use axum::{Router, body::Body, extract::Request, routing::post};
use futures::{StreamExt, stream};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tower::{Layer, ServiceExt};

use crate::common::bounded;
use crate::{MILLISECOND, SECOND};

const CAPACITY: u32 = 100;
const SECONDS: u32 = 20;

/// The share of the capacity that is served in time, when each body comes in `frames` frames that
/// are `gap` milliseconds apart.
async fn share_served(tenants: u32, frames: u32, gap: u32) -> f64 {
    let (database, patience) = (Arc::new(Semaphore::new(4)), SECOND / 2);
    let query = async move |_: String| {
        // The database works on when the client has gone.
        let work = tokio::spawn(async move {
            let _connection = database.acquire().await;
            sleep(4 * SECOND / CAPACITY).await;
        });
        work.await.unwrap();
    };
    let service = HttpLimitLayer::new()
        .with_adaptive_bulkhead(AdaptiveBulkhead::new(patience), |head| {
            HttpKey::Is(head.uri.clone())
        })
        .layer(Router::new().fallback(post(query)));

    let (mut random, mut calls) = (fastrand::Rng::with_seed(1), JoinSet::new());
    let (start, load) = (Instant::now(), 3 * CAPACITY);
    for number in 0..SECONDS * load {
        let sent = start + SECOND * number / load + MILLISECOND * random.u32(..3);
        sleep_until(sent).await;
        let body = stream::iter(1..=frames).then(move |nth| async move {
            let due = sent + nth * gap * MILLISECOND;
            if due > Instant::now() {
                sleep_until(due).await;
            }
            Ok::<_, Infallible>("x")
        });
        let request =
            Request::post(format!("/{}", number % tenants)).body(Body::from_stream(body)).unwrap();
        let response = timeout(patience, service.clone().oneshot(request));
        calls.spawn(async { matches!(response.await, Ok(Ok(it)) if it.status() == 200) });
    }
    let served = calls.join_all().await.into_iter().filter(|&is_served| is_served).count();
    served as f64 / f64::from(SECONDS * CAPACITY)
}

#[test]
fn an_overloaded_server_finishes_the_uploads_that_it_begins() {
    let cases = [(1, 1, 0, 0.9), (1, 3, 40, 0.6), (1, 10, 10, 0.6), (u32::MAX, 3, 40, 0.5)];
    for (tenants, frames, gap, least) in cases {
        let share = bounded(move || {
            let mut runtime = tokio::runtime::Builder::new_current_thread();
            let runtime = runtime.enable_time().start_paused(true).build().unwrap();
            runtime.block_on(share_served(tenants, frames, gap))
        });
        let case = format!("{tenants} tenants, {frames} frames {gap} ms apart");
        println!("{case}: {share:.2}");
        assert!(share >= least, "{case}: {share:.2} of the capacity was served");
    }
}
