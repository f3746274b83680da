//! How gRPC says how long a client will wait, and that a request was turned away.

use alloc::vec::Vec;
use core::time::Duration;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, RETRY_AFTER};
use http::request::Parts;
use http::{HeaderValue, Method, Response, StatusCode, Version, response};

use super::HttpRefusal;
use super::reason::whole;

const MEDIA_TYPE: &str = "application/grpc";

const RESOURCE_EXHAUSTED: u16 = 8;
const UNAVAILABLE: u16 = 14;
const UNAUTHENTICATED: u16 = 16;

/// A pushback that tells the client not to retry.
const NEVER: i32 = -1;

/// The gRPC form of a refusal has the status 200, which a cache or an auth proxy takes for success.
/// So a content type is not enough: gRPC is always a POST on HTTP/2 or later.
pub(crate) fn is_grpc(request: &Parts) -> bool {
    request.method == Method::POST && request.version >= Version::HTTP_2 && has_grpc_type(request)
}

/// gRPC-Web, whose type only begins the same way, is another protocol.
fn has_grpc_type(request: &Parts) -> bool {
    let content_type = request.headers.get(CONTENT_TYPE).map_or(&[][..], HeaderValue::as_bytes);
    content_type.split_at_checked(MEDIA_TYPE.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(MEDIA_TYPE.as_bytes())
            && matches!(rest, [] | [b'+' | b';' | b' ', ..])
    })
}

/// How long the client of a gRPC call waits for the answer, if it says so.
pub(crate) fn timeout(request: &Parts) -> Option<Duration> {
    let text = request.headers.get("grpc-timeout").filter(|_| is_grpc(request))?.to_str().ok()?;
    let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(count.parse().ok()?)
}

/// Whether a response is a call's failure. An error that comes only in the trailers is not seen.
pub(crate) fn is_error(response: &response::Parts) -> bool {
    response.headers.get("grpc-status").is_some_and(|status| status != "0")
}

/// Makes a trailers-only response of an HTTP one. Its other headers stay, as metadata.
pub(crate) fn translate(
    refusal: HttpRefusal,
    pushback: Option<Duration>,
    response: &mut Response<Vec<u8>>,
) {
    *response.status_mut() = StatusCode::OK;
    response.body_mut().clear();
    let headers = response.headers_mut();
    headers.remove(CONTENT_LENGTH);
    headers.remove(RETRY_AFTER);
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE));

    let code = match refusal.status() {
        StatusCode::UNAUTHORIZED => UNAUTHENTICATED,
        StatusCode::TOO_MANY_REQUESTS | StatusCode::PAYLOAD_TOO_LARGE => RESOURCE_EXHAUSTED,
        _ => UNAVAILABLE,
    };
    headers.entry("grpc-status").or_insert(code.into());
    headers.entry("grpc-message").or_insert(HeaderValue::from_static(refusal.message()));
    let millis = pushback.map(|wait| whole(Duration::from_millis(1), wait).max(1));
    if let Some(millis) = millis.or((refusal == HttpRefusal::TooCostly).then_some(NEVER)) {
        headers.entry("grpc-retry-pushback-ms").or_insert(millis.into());
    }
}
