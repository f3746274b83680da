//! What the HTTP layer reports of an upload, and bodies that a handler moves, drops or keeps.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use aqs::{HttpKey, HttpLimitBody, HttpLimitLayer, ManualClock, ReadAheadBody};
use bytes::Bytes;
use futures::channel::mpsc::{UnboundedReceiver, UnboundedSender, unbounded};
use futures::channel::oneshot;
use futures::{FutureExt, future::BoxFuture};
use http::{Request, Response, Version};
use http_body::{Body, Frame};
use http_body_util::{BodyExt, StreamBody};
use tower::{Layer, Service, service_fn};

use crate::common::{Probe, at_once, queue};
use crate::{MILLISECOND, Manual, SECOND, adaptive, counts, fixed};

type Sent = Result<Frame<Bytes>, &'static str>;
type Watched = ReadAheadBody<StreamBody<UnboundedReceiver<Sent>>>;
type Answer = Result<Response<HttpLimitBody<String>>, Infallible>;

struct Server {
    limits: HttpLimitLayer,
    bulkhead: Arc<Manual>,
    clock: ManualClock,
}

/// A gRPC call whose handler has passed its body on, and responds when it is told to.
struct Call {
    client: UnboundedSender<Sent>,
    body: Watched,
    respond: oneshot::Sender<()>,
    response: Probe<BoxFuture<'static, Answer>>,
}

impl Server {
    fn new(limits: HttpLimitLayer, (bulkhead, clock): (Manual, ManualClock)) -> Self {
        let bulkhead = Arc::new(bulkhead);
        let limits = limits.with_adaptive_bulkhead(Arc::clone(&bulkhead), |_| HttpKey::Is(()));
        Self { limits: limits.with_read_ahead(8), bulkhead, clock }
    }

    /// A call whose body has been polled, and is waiting for the client.
    fn stalled_call(&self) -> Call {
        let ((client, frames), (respond, told)) = (unbounded(), oneshot::channel());
        let (moved, told) = (Arc::new(Mutex::new(None)), told.shared());
        let slot = Arc::clone(&moved);
        let handler = service_fn(move |request: Request<Watched>| {
            *slot.lock().unwrap() = Some(request.into_body());
            told.clone().map(|_| Ok(Response::new(String::new())))
        });
        let request = Request::post("/").version(Version::HTTP_2);
        let request = request.header("content-type", "application/grpc");
        let request = request.body(StreamBody::new(frames)).unwrap();
        let mut response = queue(self.limits.layer(handler).call(request).boxed());
        let mut body = moved.lock().unwrap().take().unwrap();
        drop(queue(body.frame()));
        assert!(response.poll().is_pending());
        Call { client, body, respond, response }
    }

    /// A call that has given its permit back.
    fn call_away(&self) -> Call {
        let call = self.stalled_call();
        self.clock.advance(50 * MILLISECOND);
        assert_eq!(counts(&self.bulkhead), (0, 0));
        call
    }
}

fn one_place() -> Server {
    Server::new(HttpLimitLayer::new(), fixed(1))
}

fn send(client: &UnboundedSender<Sent>, text: &'static str) {
    client.unbounded_send(Ok(Frame::data(text.into()))).unwrap();
}

/// The limit after 100 calls whose responses are overload. `step` plays the part of each body.
fn limit_after_overload(begin: fn(&Server) -> Call, step: fn(&mut Call)) -> usize {
    let server = Server::new(HttpLimitLayer::new().with_overload_signal(|_| true), adaptive());
    for _ in 0..100 {
        let mut call = begin(&server);
        step(&mut call);
        drop(call.respond);
        call.response.woken().unwrap();
    }
    server.bulkhead.limit()
}

#[test]
fn an_upload_is_reported_unless_its_client_decided_how_it_ended() {
    fn deliver(call: &mut Call, sent: Sent) {
        call.client.unbounded_send(sent).unwrap();
        let mut frame = Probe::new(call.body.frame());
        if frame.poll().is_pending() {
            assert!(call.response.poll().is_pending());
            assert!(frame.woken().is_some());
        }
    }
    for begin in [Server::stalled_call, Server::call_away] {
        assert!(limit_after_overload(begin, |it| deliver(it, Ok(Frame::data("x".into())))) < 16);
        assert_eq!(limit_after_overload(begin, |it| deliver(it, Err("reset"))), 16);
        assert_eq!(limit_after_overload(begin, |_| ()), 16);
    }
}

#[test]
fn a_short_stall_does_not_count_towards_a_cancellation() {
    // A cancellation is a failure from 500 ms on.
    for (work, is_failure) in [(499, false), (500, true)] {
        let server = Server::new(HttpLimitLayer::new(), adaptive());
        for _ in 0..100 {
            let mut call = server.stalled_call();
            server.clock.advance(40 * MILLISECOND);
            send(&call.client, "x");
            assert!(at_once(call.body.frame()).is_some());
            server.clock.advance(work * MILLISECOND);
        }
        assert_eq!(server.bulkhead.limit() < 16, is_failure);
    }
}

#[test]
fn a_moved_body_is_read_ahead_but_gives_nothing_until_it_has_a_permit() {
    let server = one_place();
    let Call { client, mut body, respond: _respond, mut response } = server.call_away();
    let held = server.bulkhead.try_acquire().unwrap();
    send(&client, "ab");
    send(&client, "cde");
    drop(client);
    drop(queue(body.frame()));
    assert!(response.is_woken() && response.poll().is_pending());
    drop(queue(body.frame()));
    assert_eq!((server.limits.buffered_bytes(), counts(&server.bulkhead)), (3, (1, 1)));
    assert_eq!((body.size_hint().exact(), body.is_end_stream()), (Some(5), false));

    let mut whole = queue(body.collect());
    drop(held);
    assert!(response.is_woken() && response.poll().is_pending());
    assert_eq!(whole.woken().unwrap().to_bytes(), "abcde");
    assert_eq!((server.limits.buffered_bytes(), counts(&server.bulkhead)), (0, (1, 0)));
}

#[test]
fn a_call_that_outgrows_the_read_ahead_is_refused_and_its_body_stays_whole() {
    let server = one_place();
    let Call { client, body, respond: _respond, mut response } = server.call_away();
    let _held = server.bulkhead.try_acquire().unwrap();
    ["a", "b", "far too much", "c"].into_iter().for_each(|text| send(&client, text));
    drop(client);
    let mut whole = queue(body.collect());
    assert!(response.poll().is_pending());
    assert!(whole.is_woken() && whole.poll().is_pending());
    assert_eq!(response.woken().unwrap().headers()["grpc-status"], "14");
    assert_eq!((server.limits.counts().full, counts(&server.bulkhead)), (1, (1, 0)));
    assert_eq!(whole.woken().unwrap().to_bytes(), "abfar too muchc");
    assert_eq!(server.limits.buffered_bytes(), 0);
}

#[test]
fn a_handler_that_drops_a_late_body_goes_on_only_with_a_permit() {
    let server = one_place();
    let Call { client: _client, body, respond, mut response } = server.call_away();
    let held = server.bulkhead.try_acquire().unwrap();
    drop((body, respond));
    assert!(response.is_woken() && response.poll().is_pending());
    drop(held);
    assert!(!response.woken().unwrap().headers().contains_key("grpc-status"));
    assert_eq!(counts(&server.bulkhead), (0, 0));
}

#[test]
fn a_body_needs_no_permit_after_the_head_of_the_response() {
    let server = one_place();
    let Call { client, mut body, respond, mut response } = server.call_away();
    let _held = server.bulkhead.try_acquire().unwrap();
    drop(respond);
    response.woken().unwrap();
    for _ in 0..2 {
        let mut frame = queue(body.frame());
        server.clock.advance(SECOND);
        send(&client, "x");
        assert!(frame.woken().is_some());
    }
    assert_eq!(counts(&server.bulkhead), (1, 0));
}

#[test]
fn returning_calls_go_ahead_of_their_tenants_new_requests() {
    // From 200 ms on, the newest of the returning calls goes first.
    for (wait, first) in [(200, 0), (201, 1)] {
        let server = one_place();
        let mut calls = [server.call_away(), server.call_away()];
        let held = server.bulkhead.try_acquire().unwrap();
        let _older = queue(server.bulkhead.acquire_for(&()));
        for call in &mut calls {
            send(&call.client, "x");
            drop(queue(call.body.frame()));
            assert!(call.response.poll().is_pending());
        }
        let _newer = queue(server.bulkhead.acquire_for(&()));
        server.clock.advance(wait * MILLISECOND);
        drop(held);
        let has_its_frame = calls.each_mut().map(|call| {
            assert!(call.response.poll().is_pending());
            Probe::new(call.body.frame()).poll().is_ready()
        });
        assert_eq!(has_its_frame, [first == 0, first == 1]);
    }
}
