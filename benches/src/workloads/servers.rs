//! Requests through a server on loopback.

use std::{net::SocketAddr, thread, time::Instant};

use aqs::{HttpKey, HttpLimitLayer, Rate};
use axum::{
    Router,
    http::{HeaderMap, Request},
    routing::get,
};
use futures::future::join_all;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    runtime::{Builder, Runtime},
    sync::oneshot,
};
use tower_governor::{
    GovernorError, GovernorLayer, governor::GovernorConfigBuilder, key_extractor::KeyExtractor,
};

use super::nanos_each;

const CONNECTIONS: u32 = 16;
const REQUESTS_EACH: u32 = 1_000;
const KEYS: u32 = 1_000;
/// A key's tokens a second, and its burst, which covers a whole run.
const RATE: u32 = 100;
const BODY: &str = "hello";

fn account(headers: &HeaderMap) -> Option<u64> {
    headers.get("x-account")?.to_str().ok()?.parse().ok()
}

pub fn with_aqs(app: Router) -> Router {
    app.layer(HttpLimitLayer::new().with_rate_per_key(Rate::per_second(RATE), |request| {
        account(&request.headers).map_or(HttpKey::Unauthorized, HttpKey::Is)
    }))
}

pub fn with_tower_governor(app: Router) -> Router {
    #[derive(Clone)]
    struct Account;

    impl KeyExtractor for Account {
        type Key = u64;

        fn extract<B>(&self, request: &Request<B>) -> Result<u64, GovernorError> {
            account(request.headers()).ok_or(GovernorError::UnableToExtractKey)
        }
    }

    let mut config = GovernorConfigBuilder::default().key_extractor(Account);
    let config = config.per_millisecond((1000 / RATE).into()).burst_size(RATE).finish();
    app.layer(GovernorLayer::new(config.expect("the rate is not zero")))
}

/// 16 connections send requests for 1,000 keys to an axum server behind `limit`. The server has one
/// thread, and the clients another.
///
/// Gives nanoseconds per request, and requests a second.
pub fn requests(limit: fn(Router) -> Router) -> [f64; 2] {
    let (server, app) = (runtime(), limit(Router::new().route("/", get(async || BODY))));
    let listener = server.block_on(TcpListener::bind("127.0.0.1:0")).expect("loopback has a port");
    let address = listener.local_addr().expect("it is bound");
    server.spawn(axum::serve(listener, app).into_future());

    let (report, reported) = oneshot::channel();
    thread::spawn(move || report.send(runtime().block_on(load(address))));
    let nanos = server.block_on(reported).expect("the clients pass their checks");
    [nanos, 1e9 / nanos]
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().expect("tokio starts")
}

async fn load(server: SocketAddr) -> f64 {
    let request = |key| format!("GET / HTTP/1.1\r\nhost: localhost\r\nx-account: {key}\r\n\r\n");
    let requests: Vec<_> = (0..KEYS).map(request).collect();
    let streams = join_all((0..CONNECTIONS).map(|_| TcpStream::connect(server))).await;

    let start = Instant::now();
    let clients = streams.into_iter().enumerate().map(|(nth, stream)| {
        let keys_apart = (KEYS / CONNECTIONS) as usize;
        let share = requests.iter().cycle().skip(nth * keys_apart).take(REQUESTS_EACH as usize);
        send(stream.expect("the server listens"), share)
    });
    join_all(clients).await;
    nanos_each(start, (CONNECTIONS * REQUESTS_EACH).into())
}

/// A real HTTP client costs as much as the server, and would set the pace.
async fn send(mut stream: TcpStream, requests: impl Iterator<Item = &String>) {
    let mut response = Vec::with_capacity(1024);
    for request in requests {
        stream.write_all(request.as_bytes()).await.expect("the server reads");
        response.clear();
        while !response.ends_with(BODY.as_bytes()) {
            assert_ne!(stream.read_buf(&mut response).await.expect("the server writes"), 0);
            let is_ok = response.iter().zip(b"HTTP/1.1 200").all(|(got, wanted)| got == wanted);
            assert!(is_ok, "a request within its key's burst was refused");
        }
    }
}
