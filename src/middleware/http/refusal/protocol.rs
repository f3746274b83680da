//! What HTTP demands of a refusal, whatever the user's edit has made of it.

use alloc::vec::Vec;
use core::future::poll_fn;
use core::pin::{Pin, pin};
use core::task::Poll;
use core::time::Duration;

use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderValue, Method, Response, StatusCode, Version};

use super::grpc::is_grpc;
use crate::time::Sleep;

/// How long a refusal waits for the end of its request's body.
const BODY_WAIT: Duration = Duration::from_secs(1);

/// The client of a gRPC stream may be waiting for the server to speak first.
const GRPC_BODY_WAIT: Duration = Duration::from_millis(100);

/// The layer cannot know the user's scheme. This one makes no browser ask for a password.
const DEFAULT_CHALLENGE: HeaderValue = HeaderValue::from_static(r#"Bearer realm="api""#);

pub(crate) fn conform(request: &Parts, response: &mut Response<Vec<u8>>) {
    // RFC 9110, section 15.5.2.
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().entry(WWW_AUTHENTICATE).or_insert(DEFAULT_CHALLENGE);
    }
    // RFC 9110, sections 6.4.1 and 9.3.2. On HTTP/2, content here is a protocol error.
    if matches!(response.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        response.body_mut().clear();
    } else if request.method == Method::HEAD {
        let length = response.body().len();
        response.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
        response.body_mut().clear();
    }
    // What a client sends behind its CONNECT is meant for the tunnel, and must not pass for requests.
    if request.method == Method::CONNECT {
        close(request, response);
    }
}

/// Holds `response` back, briefly, while `discard` reads the request's body. `discard` tells whether
/// it reached the end.
///
/// A body that is left unread harms other clients. On HTTP/1 a proxy gets a broken pipe, and takes
/// the server for dead. On HTTP/2 the frames of dropped bodies count as abuse, and enough of them end
/// the connection.
pub(crate) async fn after_body(
    request: Parts,
    mut response: Response<Vec<u8>>,
    discard: impl Future<Output = bool>,
) -> Response<Vec<u8>> {
    let mut discard = pin!(discard);
    let mut timer = Sleep::after(if is_grpc(&request) { GRPC_BODY_WAIT } else { BODY_WAIT });
    let reaches_end = poll_fn(|cx| match discard.as_mut().poll(cx) {
        Poll::Pending => Pin::new(&mut timer).poll(cx).map(|()| false),
        done => done,
    });
    // Reading would invite a body that the client has offered to keep.
    if request.headers.contains_key(EXPECT) || !reaches_end.await {
        // The next request lies behind the body. RFC 9110, section 10.1.1, asks a server to say so.
        close(&request, &mut response);
    }
    response
}

fn close(request: &Parts, response: &mut Response<Vec<u8>>) {
    if request.version < Version::HTTP_2 {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
}
