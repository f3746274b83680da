//! Calls between tonic's client and its server, whose messages come late.

use std::convert::Infallible;
use std::sync::Arc;

use aqs::{HttpKey, HttpLimitLayer, ManualClock, ReadAheadBody};
use bytes::{Buf, BufMut, Bytes};
use futures::channel::mpsc::{UnboundedSender, unbounded};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::task::JoinHandle;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::transport::{Channel, Server, server::TcpIncoming};
use tonic::{Code, Request, Response, Status, Streaming, body::Body};
use tower::service_fn;

use crate::common::bounded;
use crate::uploads::eventually;
use crate::{Manual, SECOND, counts, fixed};

/// Each method echoes what it is sent, and reads a message before the head of its response.
const METHODS: [&str; 3] = ["/unary", "/client_streaming", "/bidirectional"];

/// A codec whose messages are plain bytes.
struct Plain;

impl Codec for Plain {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Plain {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, to: &mut EncodeBuf<'_>) -> Result<(), Status> {
        to.put(message);
        Ok(())
    }
}

impl Decoder for Plain {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, from: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(from.copy_to_bytes(from.remaining())))
    }
}

async fn echo(
    request: http::Request<ReadAheadBody<Body>>,
) -> Result<http::Response<Body>, Infallible> {
    let unary = async |request: Request<Bytes>| Ok(Response::new(request.into_inner()));
    let client_streaming = async |request: Request<Streaming<Bytes>>| {
        let messages: Vec<_> = request.into_inner().try_collect().await?;
        Ok(Response::new(messages.concat().into()))
    };
    let bidirectional = async |request: Request<Streaming<Bytes>>| {
        let mut messages = request.into_inner();
        let first = messages.message().await?;
        Ok(Response::new(stream::iter(first.map(Ok)).chain(messages)))
    };
    let mut grpc = tonic::server::Grpc::new(Plain);
    Ok(match request.uri().path() {
        "/unary" => grpc.unary(service_fn(unary), request).await,
        "/client_streaming" => grpc.client_streaming(service_fn(client_streaming), request).await,
        _ => grpc.streaming(service_fn(bidirectional), request).await,
    })
}

/// A call that has sent only its head, and has given the server's one permit back.
struct LateCall {
    bulkhead: Arc<Manual>,
    clock: ManualClock,
    messages: UnboundedSender<Bytes>,
    response: JoinHandle<Result<Streaming<Bytes>, Status>>,
}

impl LateCall {
    async fn begin(method: &'static str) -> Self {
        let (bulkhead, clock) = fixed(1);
        let bulkhead = Arc::new(bulkhead);
        let limits = HttpLimitLayer::new()
            .with_adaptive_bulkhead(Arc::clone(&bulkhead), |_| HttpKey::Is(()))
            .with_read_ahead(8 << 20);
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let url = format!("http://{}", incoming.local_addr().unwrap());
        let server = Server::builder().layer(limits);
        tokio::spawn(server.serve_with_incoming(service_fn(echo), incoming));

        let channel = Channel::from_shared(url).unwrap().connect().await.unwrap();
        let (mut client, (messages, sent)) = (tonic::client::Grpc::new(channel), unbounded());
        let response = tokio::spawn(async move {
            client.ready().await.unwrap();
            let response = client.streaming(Request::new(sent), method.parse().unwrap(), Plain);
            response.await.map(Response::into_inner)
        });
        eventually(|| counts(&bulkhead) == (1, 0)).await;
        clock.advance(SECOND);
        eventually(|| counts(&bulkhead) == (0, 0)).await;
        Self { bulkhead, clock, messages, response }
    }
}

fn run(test: impl AsyncFnOnce() + Send + 'static) {
    bounded(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.unwrap().block_on(test());
    });
}

#[test]
fn a_late_message_waits_for_a_permit_and_arrives_whole() {
    run(async || {
        // Larger than the connection's window.
        let message: Bytes = (0..3 << 19).map(|nth| (nth % 251) as u8).collect();
        for method in METHODS {
            let LateCall { bulkhead, messages, response, .. } = LateCall::begin(method).await;
            let held = bulkhead.try_acquire().unwrap();
            messages.unbounded_send(message.clone()).unwrap();
            drop(messages);
            eventually(|| counts(&bulkhead) == (1, 1)).await;
            assert!(!response.is_finished());
            drop(held);
            let echo: Vec<_> = response.await.unwrap().unwrap().try_collect().await.unwrap();
            assert!(echo.concat() == message, "{method}");
            assert_eq!(counts(&bulkhead), (0, 0));
        }
    });
}

#[test]
fn a_late_message_that_gets_no_permit_is_unavailable() {
    run(async || {
        for method in METHODS {
            let call = LateCall::begin(method).await;
            let _held = call.bulkhead.try_acquire().unwrap();
            call.messages.unbounded_send("late".into()).unwrap();
            eventually(|| counts(&call.bulkhead) == (1, 1)).await;
            call.clock.advance(SECOND);
            assert_eq!(call.response.await.unwrap().unwrap_err().code(), Code::Unavailable);
            assert_eq!(counts(&call.bulkhead), (1, 0));
        }
    });
}

#[test]
fn a_bidirectional_call_needs_no_permit_after_its_head() {
    run(async || {
        let call = LateCall::begin("/bidirectional").await;
        call.messages.unbounded_send("first".into()).unwrap();
        let mut echoes = call.response.await.unwrap().unwrap();
        assert_eq!(echoes.message().await.unwrap().unwrap(), "first");
        let _held = call.bulkhead.try_acquire().unwrap();
        call.clock.advance(SECOND);
        call.messages.unbounded_send("second".into()).unwrap();
        assert_eq!(echoes.message().await.unwrap().unwrap(), "second");
    });
}
