//! What becomes of the body of a request that is refused.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use aqs::{Bulkhead, HttpLimitLayer, Rate};
use axum::{Router, body::Body, routing::post};
use bytes::Bytes;
use futures::{future::join_all, stream};
use http::Request;
use hyper::{client::conn::http2 as client, server::conn::http2 as server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, sleep_until};
use tower::{Layer, ServiceExt, service_fn};

use crate::loopback::*;

const MILLISECOND: Duration = Duration::from_millis(1);

/// Refuses every request that has no key.
fn locked() -> HttpLimitLayer {
    HttpLimitLayer::new().with_rate_per_key(Rate::per_second(1), key_in_header)
}

/// Sends 800 KiB as a proxy does, which reads no answer until it has sent them all.
async fn upload_and_read_head(proxy: &mut TcpStream) -> String {
    for _ in 0..10 {
        proxy.write_all(&[0; 80 << 10]).await.unwrap();
        sleep(2 * MILLISECOND).await;
    }
    read_head(proxy).await
}

/// A proxy takes a broken pipe for a dead server, and then fails every client's requests.
#[test]
fn a_refused_upload_breaks_no_pipe_and_its_connection_serves_the_next_request() {
    run(async || {
        let server = serve_hello(&locked()).await;
        let mut proxy = open(server, "POST /", "content-length: 819200\r\n").await;
        assert!(upload_and_read_head(&mut proxy).await.starts_with("HTTP/1.1 401"));
        proxy.write_all(b"GET / HTTP/1.1\r\nhost: a\r\nx-key: ann\r\n\r\n").await.unwrap();
        assert!(read_head(&mut proxy).await.starts_with("HTTP/1.1 200"));
    });
}

#[test]
fn an_upload_that_is_refused_midway_breaks_no_pipe_either() {
    run(async || {
        let bulkhead = Arc::new(Bulkhead::new(1, 99));
        let limits = HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead));
        let app = Router::new().fallback(post(async |_: Bytes| ()));
        let server = serve_axum(app.layer(limits.clone().with_timeout(Duration::ZERO))).await;
        let mut proxy = open(server, "POST /", "content-length: 819200\r\n").await;
        eventually(|| limits.counts().admitted == 1 && bulkhead.running() == 0).await;
        let _held = bulkhead.try_acquire().unwrap();
        let head = upload_and_read_head(&mut proxy).await;
        assert!(head.starts_with("HTTP/1.1 503") && !head.contains("close"), "{head}");
        assert_eq!(limits.refused_by("bulkhead"), Some(1));
    });
}

#[test]
fn a_refusal_that_leaves_a_body_unread_says_that_its_connection_closes() {
    run(async || {
        let server = serve_hello(&locked()).await;
        let cases = [
            ("content-length: 9000000\r\n", true),
            ("content-length: 10\r\nexpect: 100-continue\r\n", true),
            ("transfer-encoding: chunked\r\n", true),
            ("content-length: 0\r\n", false),
            ("", false),
        ];
        for (header, closes) in cases {
            let head = read_head(&mut open(server, "POST /", header).await).await;
            assert!(head.starts_with("HTTP/1.1 401"), "{head}");
            assert_eq!(head.contains("connection: close\r\n"), closes, "{header}: {head}");
        }
    });
}

#[test]
fn an_endless_body_is_read_only_so_far() {
    run(async || {
        static FRAMES: AtomicUsize = AtomicUsize::new(0);
        let frames = stream::repeat_with(|| {
            FRAMES.fetch_add(1, SeqCst);
            Ok::<_, Infallible>(Bytes::from_static(&[0; 1 << 16]))
        });
        let request = Request::new(Body::from_stream(frames));
        let response = locked().layer(service_fn(hello)).oneshot(request).await;
        assert_eq!(response.unwrap().headers()["connection"], "close");
        assert_eq!(FRAMES.load(SeqCst) << 16, (8 << 20) + (1 << 16));
    });
}

#[test]
fn a_grpc_stream_whose_client_waits_for_the_server_is_refused() {
    run(async || {
        let mut client = serve_http2(locked().layer(service_fn(hello))).await;
        let silence = Body::from_stream(stream::pending::<Result<Bytes, Infallible>>());
        let request = Request::post("http://a/").header("content-type", "application/grpc");
        let response = client.send_request(request.body(silence).unwrap()).await.unwrap();
        assert_eq!(response.headers()["grpc-status"], "16");
    });
}

/// A relay for one connection, which delays each direction as a network does.
async fn slow_link(to: SocketAddr, delay: Duration) -> SocketAddr {
    let (listener, address) = listen().await;
    tokio::spawn(async move {
        let ends = [listener.accept().await.unwrap().0, TcpStream::connect(to).await.unwrap()];
        ends.iter().for_each(|end| end.set_nodelay(true).unwrap());
        let [near, far] = ends.map(TcpStream::into_split);
        for (mut from, mut onward) in [(near.0, far.1), (far.0, near.1)] {
            let (send, mut sent) = tokio::sync::mpsc::unbounded_channel();
            tokio::spawn(async move {
                let mut buffer = vec![0; 1 << 16];
                while let Ok(length @ 1..) = from.read(&mut buffer).await {
                    _ = send.send((Instant::now() + delay, buffer[..length].to_vec()));
                }
            });
            tokio::spawn(async move {
                while let Some((due, bytes)) = sent.recv().await {
                    sleep_until(due).await;
                    _ = onward.write_all(&bytes).await;
                }
            });
        }
    });
    address
}

/// h2 ends a connection that has had too many small frames for streams whose bodies were dropped.
#[test]
fn thousands_of_refusals_do_not_end_an_http2_connection() {
    run(async || {
        let (listener, address) = listen().await;
        let link = TcpStream::connect(slow_link(address, 10 * MILLISECOND).await).await.unwrap();
        let accepted = listener.accept().await.unwrap().0;
        let [link, accepted] = [link, accepted].map(|stream| {
            stream.set_nodelay(true).unwrap();
            TokioIo::new(stream)
        });
        let service = TowerToHyperService::new(locked().layer(service_fn(hello)));
        tokio::spawn(
            server::Builder::new(TokioExecutor::new()).serve_connection(accepted, service),
        );
        let (client, connection) = client::handshake(TokioExecutor::new(), link).await.unwrap();
        tokio::spawn(connection);

        let upload = async |_| {
            let late = stream::once(async {
                sleep(5 * MILLISECOND).await;
                Ok::<_, Infallible>("small")
            });
            let request = Request::post("http://a/").body(Body::from_stream(late)).unwrap();
            client.clone().send_request(request).await.unwrap().status()
        };
        for _ in 0..100 {
            assert_eq!(join_all((0..40).map(upload)).await, [401; 40]);
        }
    });
}
