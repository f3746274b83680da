//! How long a response holds its permit.

use std::convert::Infallible;
use std::future::ready;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use aqs::{Bulkhead, HttpLimitBody, HttpLimitLayer};
use axum::{Router, routing};
use bytes::Bytes;
use futures::future::join_all;
use futures::{StreamExt, stream};
use http::{HeaderMap, Request, Response};
use http_body::{Body, Frame};
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_io_timeout::TimeoutWriter;
use tonic::Code;
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, Service, service_fn};

use crate::common::at_once;
use crate::loopback::*;

const WRITE_TIMEOUT: Duration = Duration::from_millis(20);

fn one_at_once() -> (HttpLimitLayer, Arc<Bulkhead>) {
    let bulkhead = Arc::new(Bulkhead::new(1, 0));
    (HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead)), bulkhead)
}

/// Its response sends `chunks` of 64 KiB, and then stays open.
fn open_after(chunks: usize) -> Router {
    let respond = async move || {
        let chunks = stream::repeat(Bytes::from(vec![0; 1 << 16])).take(chunks);
        axum::body::Body::from_stream(chunks.chain(stream::pending()).map(Ok::<_, Infallible>))
    };
    Router::new().route("/", routing::get(respond))
}

fn through<B: Body + Clone + Send + 'static>(limits: &HttpLimitLayer, body: B) -> HttpLimitBody<B> {
    let respond = move |_| ready(Response::builder().body(body.clone()));
    at_once(limits.layer(service_fn(respond)).call(Request::new(String::new())))
        .unwrap()
        .into_body()
}

async fn open_bodies(server: SocketAddr) -> Vec<reqwest::Response> {
    let mut answers = join_all((0..50).map(|_| get(server))).await;
    answers.retain(|answer| answer.status() == 200);
    answers
}

#[test]
fn a_streamed_body_holds_its_permit_until_the_client_hangs_up() {
    run(async || {
        let (limits, bulkhead) = one_at_once();
        let server = serve_axum(open_after(1).layer(limits.clone())).await;
        let open = open_bodies(server).await;
        assert_eq!((open.len(), limits.counts().full), (1, 49));
        drop(open);
        eventually(|| bulkhead.running() == 0).await;
    });
}

#[test]
fn a_permit_can_be_released_at_the_head() {
    run(async || {
        let limits = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(1, 50));
        let server = serve_axum(open_after(1).layer(limits.with_release_at_head())).await;
        assert_eq!(open_bodies(server).await.len(), 50);
    });
}

#[test]
fn a_grpc_stream_holds_its_permit() {
    run(async || {
        let (limits, bulkhead) = one_at_once();
        let mut client = HealthClient::new(serve_tonic(limits).await);
        let watch = client.watch(WHOLE).await.unwrap();
        assert_eq!(client.check(WHOLE).await.unwrap_err().code(), Code::Unavailable);
        drop(watch);
        eventually(|| bulkhead.running() == 0).await;
        client.check(WHOLE).await.unwrap();
    });
}

#[test]
fn the_permit_goes_back_at_the_end_with_the_trailers_or_with_an_error() {
    let trailers = HeaderMap::from_iter([(http::header::ETAG, 7.into())]);
    for last in [None, Some(Ok(trailers)), Some(Err("torn"))] {
        let (limits, bulkhead) = one_at_once();
        let data = ["data"].into_iter().map(|data| Ok(Frame::data(Bytes::from(data))));
        let frames = data.chain(last.clone().into_iter().map(|last| last.map(Frame::trailers)));
        let mut body = through(&limits, StreamBody::new(stream::iter(frames)));
        assert_eq!(at_once(body.frame()).unwrap().unwrap().into_data().unwrap(), "data");
        assert_eq!(bulkhead.running(), 1);
        let end = at_once(body.frame()).map(|end| end.map(|end| end.into_trailers().unwrap()));
        assert_eq!((end, bulkhead.running()), (last, 0));
    }
}

#[test]
fn a_body_of_known_size_keeps_it_and_holds_no_permit_once_it_is_empty() {
    let (limits, bulkhead) = one_at_once();
    let mut body = through(&limits, Full::new(Bytes::from("four")));
    assert_eq!((body.size_hint().exact(), body.is_end_stream()), (Some(4), false));
    at_once(body.frame());
    assert_eq!((body.is_end_stream(), bulkhead.running()), (true, 0));
    let empty = through(&limits, Full::new(Bytes::new()));
    assert_eq!((empty.is_end_stream(), bulkhead.running()), (true, 0));
}

#[test]
fn a_body_that_is_never_sent_holds_no_permit() {
    run(async || {
        let (limits, bulkhead) = one_at_once();
        let endless = service_fn(async |request: Request<_>| {
            let status = &request.uri().path()[1..];
            let body = StreamBody::new(stream::pending::<Result<Frame<Bytes>, Infallible>>());
            Response::builder().status(status).header("upgrade", "echo").body(body)
        });
        let (server, client) = (serve_hyper(limits.layer(endless)).await, client());
        let url = |status| format!("http://{server}/{status}");
        for (request, status) in [
            (client.head(url(200)), 200),
            (client.get(url(304)), 304),
            (client.get(url(101)).header("connection", "upgrade").header("upgrade", "echo"), 101),
        ] {
            let answer = request.send().await.unwrap();
            assert_eq!(answer.status(), status);
            eventually(|| bulkhead.running() == 0).await;
        }
    });
}

/// The two ends of a connection. The server's has a write timeout.
async fn timed_connection() -> (TcpStream, TokioIo<Pin<Box<TimeoutWriter<TcpStream>>>>) {
    let (listener, address) = listen().await;
    let client = TcpStream::connect(address).await.unwrap();
    let mut server = TimeoutWriter::new(listener.accept().await.unwrap().0);
    server.set_timeout(Some(WRITE_TIMEOUT));
    (client, TokioIo::new(Box::pin(server)))
}

#[test]
fn a_write_timeout_ends_the_request_of_a_client_that_never_reads() {
    run(async || {
        let (limits, bulkhead) = one_at_once();
        let service = TowerToHyperService::new(open_after(10_000).layer(limits.clone()));
        let (mut client, server) = timed_connection().await;
        client.write_all(b"GET / HTTP/1.1\r\nhost: localhost\r\n\r\n").await.unwrap();
        assert!(http1::Builder::new().serve_connection(server, service).await.is_err());
        assert_eq!((limits.counts().admitted, bulkhead.running()), (1, 0));
    });
}
