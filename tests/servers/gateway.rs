//! A gateway made of `RateLimitLayer` and `BulkheadLayer`, driven by a real HTTP client.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use aqs::{
    Bulkhead, BulkheadLayer, Clock, LimitError, ManualClock, MonotonicClock, Rate, RateLimitLayer,
    RateLimiter,
};
use axum::error_handling::HandleErrorLayer;
use axum::extract::State;
use axum::http::{StatusCode, header::RETRY_AFTER};
use axum::response::IntoResponse;
use axum::{Router, routing::get};
use futures::future::join_all;
use reqwest::Response;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tower::{BoxError, ServiceBuilder};

use crate::common::PATIENCE;
use crate::loopback::{eventually, run};

async fn refuse(error: BoxError) -> axum::response::Response {
    match *error.downcast().unwrap() {
        LimitError::RateLimited { retry_after } => {
            let seconds = retry_after.as_nanos().div_ceil(1_000_000_000).max(1);
            (StatusCode::TOO_MANY_REQUESTS, [(RETRY_AFTER, seconds.to_string())]).into_response()
        }
        other => (StatusCode::SERVICE_UNAVAILABLE, other.to_string()).into_response(),
    }
}

/// What is behind the limits. It keeps its own counts, and answers once `answers` has a permit.
struct Backend {
    answers: Semaphore,
    entered: AtomicUsize,
    inside: AtomicUsize,
    peak: AtomicUsize,
}

/// Counts a request out even if its client hangs up.
struct Visit(Arc<Backend>);

impl Drop for Visit {
    fn drop(&mut self) {
        self.0.inside.fetch_sub(1, SeqCst);
    }
}

async fn handle(State(backend): State<Arc<Backend>>) {
    backend.entered.fetch_add(1, SeqCst);
    backend.peak.fetch_max(backend.inside.fetch_add(1, SeqCst) + 1, SeqCst);
    let visit = Visit(backend);
    visit.0.answers.acquire().await.unwrap().forget();
    sleep(Duration::from_millis(2)).await;
}

struct Gateway<C> {
    limiter: Arc<RateLimiter<C>>,
    bulkhead: Arc<Bulkhead>,
    backend: Arc<Backend>,
    url: String,
    client: reqwest::Client,
    stop: oneshot::Sender<()>,
    server: JoinHandle<std::io::Result<()>>,
}

impl<C: Clock<Sleep: Send> + Send + Sync + 'static> Gateway<C> {
    async fn start(limiter: RateLimiter<C>, bulkhead: Bulkhead, patience: Duration) -> Self {
        let (limiter, bulkhead) = (Arc::new(limiter), Arc::new(bulkhead));
        let [entered, inside, peak] = Default::default();
        let backend = Arc::new(Backend { answers: Semaphore::new(0), entered, inside, peak });
        let app = Router::new().route("/", get(handle)).with_state(Arc::clone(&backend));
        let limits = ServiceBuilder::new()
            .layer(HandleErrorLayer::new(refuse))
            .layer(RateLimitLayer::new(Arc::clone(&limiter)).with_timeout(patience))
            .layer(BulkheadLayer::new(Arc::clone(&bulkhead)).with_timeout(patience));
        let app = app.layer(limits);

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        let (stop, stopped) = oneshot::channel();
        let serve =
            axum::serve(listener, app).with_graceful_shutdown(async { drop(stopped.await) });
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let server = tokio::spawn(serve.into_future());
        Self { limiter, bulkhead, backend, url, client, stop, server }
    }

    /// Aborting the task closes its connection.
    fn get(&self) -> JoinHandle<Response> {
        let request = self.client.get(&self.url).send();
        tokio::spawn(async { request.await.unwrap() })
    }

    /// Sends `count` requests, each once the one before has raised `seen`.
    async fn line_up(&self, count: usize, seen: impl Fn() -> usize) -> Vec<JoinHandle<Response>> {
        let mut requests = Vec::new();
        for _ in 0..count {
            let before = seen();
            requests.push(self.get());
            eventually(|| seen() > before).await;
        }
        requests
    }

    /// Returns how many requests reached the backend.
    async fn shut_down(self) -> usize {
        drop((self.client, self.stop));
        self.server.await.unwrap().unwrap();
        assert_eq!((self.bulkhead.running(), self.bulkhead.waiting()), (0, 0));
        assert_eq!(self.limiter.queue_len(), 0);
        assert!(self.backend.peak.load(SeqCst) <= self.bulkhead.max_running());
        self.backend.entered.load(SeqCst)
    }
}

async fn status(request: JoinHandle<Response>) -> u16 {
    request.await.unwrap().status().as_u16()
}

fn ample() -> RateLimiter<ManualClock> {
    RateLimiter::with_clock(Rate::per_second(100), ManualClock::new())
}

#[test]
fn clients_that_hang_up_free_their_places_in_the_bulkhead() {
    run(async || {
        let gateway = Gateway::start(ample(), Bulkhead::new(2, 3), PATIENCE).await;
        let entered = || gateway.backend.entered.load(SeqCst);
        let mut running = gateway.line_up(2, entered).await;
        let mut waiting = gateway.line_up(3, || gateway.bulkhead.waiting()).await;
        assert_eq!(status(gateway.get()).await, 503);

        waiting.drain(..2).for_each(|request| request.abort());
        eventually(|| gateway.bulkhead.waiting() == 1).await;
        waiting.extend(gateway.line_up(2, || gateway.bulkhead.waiting()).await);
        assert_eq!(entered(), 2);

        running.remove(0).abort();
        eventually(|| entered() == 3).await;
        gateway.backend.answers.add_permits(4);
        assert_eq!(join_all(running.into_iter().chain(waiting).map(status)).await, [200; 4]);
        assert_eq!(gateway.shut_down().await, 5);
    });
}

#[test]
fn clients_that_hang_up_cost_no_tokens() {
    run(async || {
        let (clock, period) = (ManualClock::new(), PATIENCE);
        let limiter = RateLimiter::with_clock(Rate::new(1, period), clock.clone());
        let gateway = Gateway::start(limiter, Bulkhead::new(4, 0), period * 7 / 2).await;
        gateway.backend.answers.add_permits(2);
        assert_eq!(status(gateway.get()).await, 200);

        let mut waiting = gateway.line_up(3, || gateway.limiter.queue_len()).await;
        clock.advance(Duration::from_millis(1500));
        let refused = gateway.get().await.unwrap();
        assert_eq!(refused.status(), 429);
        assert_eq!(refused.headers()["retry-after"], (period.as_secs() * 4 - 1).to_string());

        waiting.drain(..2).for_each(|request| request.abort());
        eventually(|| gateway.limiter.queue_len() == 1).await;
        clock.advance(period - Duration::from_millis(1500));
        assert_eq!(status(waiting.remove(0)).await, 200);
        assert_eq!(gateway.shut_down().await, 2);
    });
}

#[test]
fn a_wait_that_lasts_too_long_gets_503() {
    run(async || {
        let gateway = Gateway::start(ample(), Bulkhead::new(1, 1), Duration::from_millis(20)).await;
        let running = gateway.bulkhead.try_acquire().unwrap();
        let answer = gateway.get().await.unwrap();
        assert_eq!(answer.status(), 503);
        assert_eq!(answer.text().await.unwrap(), "the wait timed out");
        drop(running);
        assert_eq!(gateway.shut_down().await, 0);
    });
}

#[test]
fn closing_turns_waiters_away_and_lets_the_running_finish() {
    run(async || {
        let gateway = Gateway::start(ample(), Bulkhead::new(1, 2), PATIENCE).await;
        let mut running = gateway.line_up(1, || gateway.backend.entered.load(SeqCst)).await;
        let mut waiting = gateway.line_up(2, || gateway.bulkhead.waiting()).await;
        gateway.limiter.try_acquire_many(97).unwrap();
        waiting.extend(gateway.line_up(2, || gateway.limiter.queue_len()).await);

        gateway.limiter.close();
        gateway.bulkhead.close();
        assert_eq!(join_all(waiting.into_iter().map(status)).await, [503; 4]);
        gateway.backend.answers.add_permits(1);
        assert_eq!(status(running.remove(0)).await, 200);
        assert_eq!(gateway.shut_down().await, 1);
    });
}

#[test]
fn a_crowd_of_impatient_clients_never_exceeds_the_limits() {
    const CLIENTS: u64 = 24;
    const REQUESTS: usize = 15;
    run(async || {
        let start = Instant::now();
        let rate = Rate::per_second(200).with_burst(20);
        let limiter = RateLimiter::with_clock(rate, MonotonicClock::new());
        let gateway = Gateway::start(limiter, Bulkhead::new(3, 4), Duration::from_millis(40)).await;
        gateway.backend.answers.add_permits(CLIENTS as usize * REQUESTS);

        let clients = (0..CLIENTS).map(async |seed| {
            let (mut random, mut served) = (fastrand::Rng::with_seed(seed), 0);
            for _ in 0..REQUESTS {
                let limit = if random.bool() { PATIENCE } else { Duration::from_millis(10) };
                match gateway.client.get(&gateway.url).timeout(limit).send().await {
                    Ok(answer) if answer.status() == 200 => served += 1,
                    Ok(answer) => assert!(matches!(answer.status().as_u16(), 429 | 503)),
                    Err(error) => assert!(error.is_timeout(), "{error}"),
                }
                assert!(gateway.bulkhead.running() <= 3 && gateway.bulkhead.waiting() <= 4);
            }
            served
        });
        let served: usize = join_all(clients).await.into_iter().sum();

        let entered = gateway.shut_down().await;
        assert!(0 < served && served <= entered);
        assert!(entered as u128 <= 20 + start.elapsed().as_millis() / 5);
    });
}
