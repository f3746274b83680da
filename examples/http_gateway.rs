//! An axum server that protects itself with a rate limit and a bulkhead.
//!
//! It starts on a loopback port, overloads itself in both ways, checks the answers and shuts down:
//!
//! ```text
//! cargo run --example http_gateway --features tower
//! ```

use std::convert::Infallible;
use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use aqs::{
    Bulkhead, BulkheadLayer, Clock, LimitError, Rate, RateLimitLayer, RateLimiter, Semaphore,
};
use axum::Router;
use axum::error_handling::HandleErrorLayer;
use axum::extract::State;
use axum::http::{StatusCode, header::RETRY_AFTER};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use futures::stream::{FuturesUnordered, StreamExt};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tower::ServiceBuilder;

/// Puts every route of `app` behind both limits. A request waits at each for at most `patience`.
pub fn protect<C>(
    app: Router,
    limiter: Arc<RateLimiter<C>>,
    bulkhead: Arc<Bulkhead>,
    patience: Duration,
) -> Router
where
    C: Clock<Sleep: Send> + Send + Sync + 'static,
{
    // The rate limit comes first, so that a request which waits for a token holds no permit.
    let limits = ServiceBuilder::new()
        .layer(HandleErrorLayer::new(refuse))
        .layer(RateLimitLayer::new(limiter).with_timeout(patience))
        .layer(BulkheadLayer::new(bulkhead).with_timeout(patience));
    app.layer(limits)
}

async fn refuse(error: LimitError<LimitError<Infallible>>) -> Response {
    match error.flatten() {
        LimitError::RateLimited { retry_after } => {
            // The header counts whole seconds. Rounding down would invite a retry that fails.
            let seconds = retry_after.as_nanos().div_ceil(1_000_000_000).max(1);
            (StatusCode::TOO_MANY_REQUESTS, [(RETRY_AFTER, seconds.to_string())]).into_response()
        }
        other => (StatusCode::SERVICE_UNAVAILABLE, other.to_string()).into_response(),
    }
}

/// The database is a stand-in, which answers only while it has permits.
async fn query(State(database): State<Arc<Semaphore>>) -> &'static str {
    database.acquire().await.map_or("no database", |_| "a row")
}

/// Serves, calls itself, and fails if an answer is not as the limits promise.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn Error>> {
    let limiter = Arc::new(RateLimiter::new(Rate::new(1, Duration::from_secs(600)).with_burst(8)));
    let bulkhead = Arc::new(Bulkhead::new(2, 3));
    let database = Arc::new(Semaphore::new(0));
    let app = Router::new().route("/", get(query)).with_state(Arc::clone(&database));
    let app = protect(app, Arc::clone(&limiter), Arc::clone(&bulkhead), Duration::from_secs(10));

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", listener.local_addr()?);
    let (stop, stopped) = oneshot::channel::<()>();
    let serve = axum::serve(listener, app).with_graceful_shutdown(async { drop(stopped.await) });
    let server = tokio::spawn(serve.into_future());

    // Ten at once, with the database stalled: eight get tokens, two run and three wait.
    let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(20)).build()?;
    let mut answers: FuturesUnordered<_> = (0..10).map(|_| client.get(&url).send()).collect();
    let mut statuses = Vec::new();
    while let Some(answer) = answers.next().await {
        let answer = answer?;
        let (status, retry_after) = (answer.status(), answer.headers().get(RETRY_AFTER).cloned());
        assert_eq!(retry_after.is_some(), status == StatusCode::TOO_MANY_REQUESTS);
        println!("{status}, Retry-After {retry_after:?}: {}", answer.text().await?);
        statuses.push(status.as_u16());
        if statuses.len() == 5 {
            println!("the rest are inside: {bulkhead:?}");
            database.add_permits(2);
        }
    }
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 200, 200, 200, 200, 429, 429, 503, 503, 503]);

    // Closing turns away whoever still waits, so that only running requests delay the shutdown.
    limiter.close();
    bulkhead.close();
    drop(stop);
    server.await??;
    assert_eq!((bulkhead.running(), bulkhead.waiting()), (0, 0));
    Ok(())
}
