//! Uploads that stall, drip or are abandoned, on real sockets.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use aqs::{HttpKey, HttpLimitLayer, HttpLimitService, ManualClock};
use axum::body::Body;
use axum::{Router, extract::Request, routing::post};
use futures::StreamExt;
use futures::channel::mpsc::{UnboundedSender, unbounded};
use hyper::{client::conn as client, server::conn as server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tower::Layer;

use crate::common::bounded;
use crate::{MILLISECOND, Manual, SECOND, adaptive, counts, fixed};

pub async fn serve(service: HttpLimitService<Router>, is_http2: bool) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            stream.set_nodelay(true).unwrap();
            let (io, app) = (TokioIo::new(stream), TowerToHyperService::new(service.clone()));
            if is_http2 {
                let builder = server::http2::Builder::new(TokioExecutor::new());
                tokio::spawn(builder.serve_connection(io, app));
            } else {
                tokio::spawn(server::http1::Builder::new().serve_connection(io, app));
            }
        }
    });
    address
}

pub async fn connect(address: SocketAddr) -> TokioIo<TcpStream> {
    let stream = TcpStream::connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();
    TokioIo::new(stream)
}

struct Server {
    address: SocketAddr,
    is_http2: bool,
    bulkhead: Arc<Manual>,
    clock: ManualClock,
    /// Counts each handler that begins, and each byte that a handler reads.
    steps: Arc<AtomicUsize>,
}

/// A request on a connection of its own. Its body ends when `body` is dropped.
struct Upload {
    body: UnboundedSender<Result<&'static str, Infallible>>,
    status: JoinHandle<u16>,
    connection: JoinHandle<hyper::Result<()>>,
}

impl Server {
    async fn start(is_http2: bool, (bulkhead, clock): (Manual, ManualClock)) -> Self {
        let (bulkhead, steps) = (Arc::new(bulkhead), Arc::new(AtomicUsize::new(0)));
        let counter = Arc::clone(&steps);
        let read = async move |request: Request| {
            counter.fetch_add(1, SeqCst);
            let mut body = request.into_body().into_data_stream();
            while let Some(Ok(data)) = body.next().await {
                counter.fetch_add(data.len(), SeqCst);
            }
        };
        let service = HttpLimitLayer::new()
            .with_adaptive_bulkhead(Arc::clone(&bulkhead), |head| {
                HttpKey::Is(head.uri.path().to_owned())
            })
            .layer(Router::new().fallback(post(read)));
        let address = serve(service, is_http2).await;
        Self { address, is_http2, bulkhead, clock, steps }
    }

    async fn send_head(&self, tenant: &str) -> Upload {
        let (io, (body, chunks)) = (connect(self.address).await, unbounded());
        let request = Request::post(format!("http://{}/{tenant}", self.address));
        let request = request.body(Body::from_stream(chunks)).unwrap();
        let status = |response: hyper::Result<http::Response<_>>| {
            response.map_or(0, |response| response.status().as_u16())
        };
        if self.is_http2 {
            let (mut sender, connection) =
                client::http2::handshake(TokioExecutor::new(), io).await.unwrap();
            let status = tokio::spawn(async move { status(sender.send_request(request).await) });
            Upload { body, status, connection: tokio::spawn(connection) }
        } else {
            let (mut sender, connection) = client::http1::handshake(io).await.unwrap();
            let status = tokio::spawn(async move { status(sender.send_request(request).await) });
            Upload { body, status, connection: tokio::spawn(connection) }
        }
    }

    /// Begins uploads, and waits until their handlers wait for the bodies.
    async fn stall(&self, count: usize) -> Vec<Upload> {
        let (before, mut uploads) = (self.steps.load(SeqCst), Vec::new());
        for _ in 0..count {
            uploads.push(self.send_head("slow").await);
        }
        eventually(|| self.steps.load(SeqCst) == before + count).await;
        uploads
    }

    async fn drip(&self, uploads: &[Upload]) {
        let before = self.steps.load(SeqCst);
        uploads.iter().for_each(|upload| upload.body.unbounded_send(Ok("x")).unwrap());
        eventually(|| self.steps.load(SeqCst) == before + uploads.len()).await;
    }

    async fn settle_at(&self, running_and_waiting: (usize, usize)) {
        eventually(|| counts(&self.bulkhead) == running_and_waiting).await;
    }
}

impl Upload {
    async fn finish(self) -> u16 {
        drop(self.body);
        self.status.await.unwrap()
    }
}

/// Gives up after five seconds or more.
pub async fn eventually(holds: impl Fn() -> bool) {
    for _ in 0..5000 {
        if holds() {
            return;
        }
        tokio::time::sleep(MILLISECOND).await;
    }
    panic!("the server never reached the expected state");
}

fn on_both_protocols(
    world: fn() -> (Manual, ManualClock),
    test: impl AsyncFn(Server) + Send + 'static,
) {
    bounded(move || {
        for is_http2 in [false, true] {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.unwrap().block_on(async { test(Server::start(is_http2, world()).await).await });
        }
    });
}

#[test]
fn stalled_uploads_give_way_to_another_tenant() {
    on_both_protocols(adaptive, async |server| {
        let stalled = server.stall(16).await;
        let other = server.send_head("other").await;
        server.settle_at((16, 1)).await;
        server.clock.advance(50 * MILLISECOND);
        assert_eq!(other.finish().await, 200);
        server.settle_at((0, 0)).await;
        for upload in stalled {
            assert_eq!(upload.finish().await, 200);
        }
    });
}

#[test]
fn dripping_uploads_give_way_and_leave_the_limit_alone() {
    on_both_protocols(adaptive, async |server| {
        for _ in 0..3 {
            let dripping = server.stall(16).await;
            // No one pause is long, but the pauses add up.
            for _ in 0..2 {
                server.drip(&dripping).await;
                server.clock.advance(30 * MILLISECOND);
            }
            for _ in 0..4 {
                server.settle_at((0, 0)).await;
                assert_eq!(server.send_head("other").await.finish().await, 200);
                server.drip(&dripping).await;
                server.clock.advance(SECOND);
            }
            for upload in dripping {
                assert_eq!(upload.finish().await, 200);
            }
            assert_eq!(server.bulkhead.limit(), 16);
        }
    });
}

#[test]
fn abandoned_uploads_leave_the_limit_alone() {
    on_both_protocols(adaptive, async |server| {
        for _ in 0..4 {
            let stalled = server.stall(16).await;
            server.clock.advance(SECOND);
            for upload in stalled {
                upload.status.abort();
                upload.connection.abort();
            }
            server.settle_at((0, 0)).await;
            assert_eq!(server.send_head("other").await.finish().await, 200);
            assert_eq!(server.bulkhead.limit(), 16);
        }
    });
}

#[test]
fn a_late_body_waits_for_a_permit_and_is_refused_without_one() {
    on_both_protocols(
        || fixed(1),
        async |server| {
            let late = server.stall(1).await.remove(0);
            server.clock.advance(SECOND);
            server.settle_at((0, 0)).await;
            let _held = server.bulkhead.try_acquire().unwrap();
            late.body.unbounded_send(Ok("x")).unwrap();
            server.settle_at((1, 1)).await;
            server.clock.advance(SECOND);
            assert_eq!(late.status.await.unwrap(), 503);
            assert_eq!(server.steps.load(SeqCst), 1);
        },
    );
}

#[test]
fn a_body_that_follows_by_a_moment_does_not_queue_twice() {
    on_both_protocols(
        || fixed(1),
        async |server| {
            let prompt = server.stall(1).await;
            let _rival = server.send_head("other").await;
            server.settle_at((1, 1)).await;
            server.clock.advance(49 * MILLISECOND);
            server.drip(&prompt).await;
            for upload in prompt {
                assert_eq!(upload.finish().await, 200);
            }
        },
    );
}
