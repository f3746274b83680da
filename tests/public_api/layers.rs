//! The layers, their services and their futures can cross threads.

use std::future::Ready;

use tower::util::ServiceFn;

use crate::assertions::*;

type Answer = Ready<Result<bool, std::io::Error>>;
type Inner = ServiceFn<fn(u8) -> Answer>;
type IsOverload = fn(&Result<bool, std::io::Error>) -> bool;

impls! {
    RateLimitLayer, RateLimitService<Inner>, BulkheadLayer, BulkheadService<Inner>,
    BackpressureLayer<BulkheadLayer>, BackpressureService<Inner, BulkheadLayer>,
    AdaptiveBulkheadLayer<IsOverload>, AdaptiveBulkheadService<Inner, IsOverload>:
    Debug, Send, Sync, Unpin
}
impls!(RateLimitFuture<Inner, u8>, BulkheadFuture<Inner, u8>: Debug, Send);
impls!(BackpressureFuture<Answer>, AdaptiveBulkheadFuture<Answer, IsOverload>: Debug, Send, Sync);
plain!(LimitError<char>);

#[cfg(feature = "http")]
mod with_http {
    use bytes::Bytes;
    use http_body_util::Full;

    use super::*;

    type Answer = Ready<Result<http::Response<Full<Bytes>>, char>>;

    impls!(HttpLimitLayer, HttpLimitService<Inner>: Debug, Send, Sync, Unpin);
    impls!(ReadAheadLayer, ReadAheadService<Inner>: Debug, Send, Sync, Unpin);
    impls!(HttpLimitFuture<Answer, char>: Debug, Send, Unpin);
    impls!(HttpLimitBody<Full<Bytes>>, ReadAheadBody<Full<Bytes>>: Debug, Send, Sync, Unpin);
    plain!(HttpLimitBody<Full<()>>, HttpKey<u8>, HttpLimitCounts, HttpRefusal, Quota);
    plain!(RemoteLimitError, ClientAddress, TrustedProxyError);
}
