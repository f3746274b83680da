//! Why a request was turned away, and how HTTP says so.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use http::header::RETRY_AFTER;
use http::{Response, StatusCode};

pub(super) const SECOND: Duration = Duration::from_secs(1);

/// Why an [`HttpLimitLayer`](crate::HttpLimitLayer) answered a request itself.
///
/// ```
/// use aqs::HttpRefusal;
/// use std::time::Duration;
///
/// let refusal = HttpRefusal::KeyRateLimited { retry_after: Duration::from_secs(2) };
/// assert_eq!(refusal.retry_after(), Some(Duration::from_secs(2)));
/// assert_eq!(HttpRefusal::Full.to_string(), "the server is busy");
/// ```
///
/// It never holds a key, and its message is fit to be shown to a client. [`RefusedBy`] tells which
/// limit it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HttpRefusal {
    /// A key function gave [`Unauthorized`](crate::HttpKey::Unauthorized): 401, or
    /// `UNAUTHENTICATED`.
    Unauthorized,
    /// One of its keys has too few tokens: 429, or `RESOURCE_EXHAUSTED`.
    KeyRateLimited {
        /// How long until every limit has tokens for it.
        retry_after: Duration,
    },
    /// An overall limiter has too few tokens: 429, or `RESOURCE_EXHAUSTED`.
    RateLimited {
        /// How long until every limit has tokens for it.
        retry_after: Duration,
    },
    /// Its key is new, and the keyed limiter has no room for another: 503, or `UNAVAILABLE`.
    TooManyKeys,
    /// A bulkhead had no room for it to run or to wait, or there was no room to
    /// [read its body ahead](crate::HttpLimitLayer::with_read_ahead): 503, or `UNAVAILABLE`.
    Full,
    /// It waited for as long as the layer's timeout: 503, or `UNAVAILABLE`.
    TimedOut,
    /// The layer or one of its limits has been closed: 503, or `UNAVAILABLE`.
    Closed,
    /// [Its key's bulkhead](crate::HttpLimitLayer::with_bulkhead_per_key) had no room for it to run
    /// or to wait: 429, or `RESOURCE_EXHAUSTED`.
    KeyFull,
    /// Its [cost](crate::HttpLimitLayer::with_cost) is above a limit's burst, so a retry cannot
    /// help: 413, or `RESOURCE_EXHAUSTED`.
    TooCostly,
    /// A [remote limit](crate::RemoteLimit) gave no answer: 503, or `UNAVAILABLE`.
    Unavailable,
}

impl HttpRefusal {
    /// How long until the tokens that it lacked are due, if it lacked any.
    pub const fn retry_after(self) -> Option<Duration> {
        match self {
            Self::KeyRateLimited { retry_after } | Self::RateLimited { retry_after } => {
                Some(retry_after)
            }
            _ => None,
        }
    }

    const fn status_and_message(self) -> (StatusCode, &'static str) {
        const TOO_MANY: StatusCode = StatusCode::TOO_MANY_REQUESTS;
        const UNAVAILABLE: StatusCode = StatusCode::SERVICE_UNAVAILABLE;
        match self {
            Self::Unauthorized => (StatusCode::UNAUTHORIZED, "the request has no valid key"),
            Self::KeyRateLimited { .. } => (TOO_MANY, "too many requests with this key"),
            Self::RateLimited { .. } => (TOO_MANY, "too many requests"),
            Self::KeyFull => (TOO_MANY, "too many requests at once with this key"),
            Self::TooCostly => {
                (StatusCode::PAYLOAD_TOO_LARGE, "the request costs more than the limit allows")
            }
            Self::TooManyKeys => (UNAVAILABLE, "too many clients"),
            Self::Full => (UNAVAILABLE, "the server is busy"),
            Self::TimedOut => (UNAVAILABLE, "the request waited too long"),
            Self::Closed => (UNAVAILABLE, "the service is closed"),
            Self::Unavailable => (UNAVAILABLE, "the limit cannot be checked"),
        }
    }

    pub(super) const fn status(self) -> StatusCode {
        self.status_and_message().0
    }

    pub(super) const fn message(self) -> &'static str {
        self.status_and_message().1
    }

    pub(crate) fn response(self) -> Response<Vec<u8>> {
        let mut response = Response::new(Vec::new());
        *response.status_mut() = self.status();
        // Nobody knows when a queue will have room, so its clients are told the shortest time.
        let is_crowded = matches!(self, Self::Full | Self::KeyFull | Self::TimedOut);
        if let Some(wait) = self.retry_after().or(is_crowded.then_some(SECOND)) {
            // Zero would invite a retry that fails.
            response.headers_mut().insert(RETRY_AFTER, whole(SECOND, wait).max(1).into());
        }
        response
    }
}

/// `time` in whole `unit`s, rounded up. Clients parse it into a signed 32-bit number.
pub(super) fn whole(unit: Duration, time: Duration) -> i32 {
    time.as_nanos().div_ceil(unit.as_nanos()).try_into().unwrap_or(i32::MAX)
}

impl fmt::Display for HttpRefusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl core::error::Error for HttpRefusal {}

/// The [name](crate::HttpLimitLayer::named) of the limit that refused a request. It is an extension
/// of the response, where [`with_refusal_response`](crate::HttpLimitLayer::with_refusal_response) and
/// outer middleware find it.
///
/// ```
/// use aqs::{HttpLimitLayer, RefusedBy};
///
/// let limits = HttpLimitLayer::new().with_refusal_response(|refusal, _request, response| {
///     let limit = response.extensions().get().map_or("the layer", RefusedBy::name);
///     eprintln!("{limit}: {refusal}");
/// });
/// ```
///
/// It is absent if no one limit refused: the layer was closed, the inner service was never ready, or
/// there was no room to read ahead. Of several rates that lack tokens, it names the one whose tokens
/// are due last.
///
/// Think before you send it to a client. Which limit found a request too costly can tell a right key
/// from a wrong one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RefusedBy(pub(crate) Arc<str>);

impl RefusedBy {
    /// The limit's name.
    pub fn name(&self) -> &str {
        &self.0
    }
}
