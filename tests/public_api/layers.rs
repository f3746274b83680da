//! The layers, their services and their futures can cross threads.

use std::future::Ready;

use tower::util::ServiceFn;

use crate::assertions::*;

type Answer = Ready<Result<bool, std::io::Error>>;
type Inner = ServiceFn<fn(u8) -> Answer>;
type IsOverload = fn(&Result<bool, std::io::Error>) -> bool;

impls! {
    RateLimitLayer, BulkheadLayer, AdaptiveBulkheadLayer<IsOverload>,
    LimitService<Inner, RateLimitLayer>, LimitService<Inner, BulkheadLayer>,
    LimitService<Inner, AdaptiveBulkheadLayer<IsOverload>>,
    LimitFuture<Answer, RateLimitLayer>, LimitFuture<Answer, BulkheadLayer>,
    LimitFuture<Answer, AdaptiveBulkheadLayer<IsOverload>>:
    Debug, Send, Sync, Unpin
}
plain!(LimitError);

#[cfg(feature = "http")]
mod with_http {
    use bytes::Bytes;
    use http_body_util::Full;

    use super::*;

    type Answer = Ready<Result<http::Response<Full<Bytes>>, char>>;

    impls!(HttpLimitLayer, HttpLimitService<Inner>, HttpPermits: Debug, Send, Sync, Unpin);
    impls!(HttpLimitFuture<Answer, char>: Debug, Send, Unpin);
    impls!(HttpLimitBody<Full<Bytes>>, ReadAheadBody<Full<Bytes>>: Debug, Send, Sync, Unpin);
    plain!(HttpLimitBody<Full<()>>, HttpKey<u8>, HttpLimitCounts, HttpRefusal, Quota);
    plain!(RefusedBy, RemoteLimitError, ClientAddress, TrustedProxyError);
}
