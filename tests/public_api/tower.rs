//! The layers for tower.

use std::future::Ready;

use tower::util::ServiceFn;
use tower::{BoxError, Layer, Service};

use crate::pins::*;

type Inner = ServiceFn<fn(u8) -> Ready<Result<bool, char>>>;
type Failure = LimitError<char>;

functions!([C] RateLimitLayer<C> {
    new(RateLimiter<C>) -> Self;
    new(Arc<RateLimiter<C>>) -> Self;
    with_timeout(Self, Duration) -> Self;
    layer(&Self, Inner) -> RateLimitService<Inner, C>;
});
functions!(BulkheadLayer {
    new(Bulkhead) -> Self;
    new(Arc<Bulkhead>) -> Self;
    with_timeout(Self, Duration) -> Self;
    layer(&Self, Inner) -> BulkheadService<Inner>;
});
impls! {
    RateLimitLayer, BulkheadLayer, RateLimitService<Inner>, BulkheadService<Inner>:
    Clone, Debug, Send, Sync, Unpin
}
impls! {
    RateLimitService<Inner>:
    Service<u8, Response = bool, Error = Failure, Future = RateLimitFuture<Inner, u8>>
}
impls! {
    BulkheadService<Inner>:
    Service<u8, Response = bool, Error = Failure, Future = BulkheadFuture<Inner, u8>>
}
impls!(RateLimitFuture<Inner, u8>, BulkheadFuture<Inner, u8>: Debug, Send);

functions!([E] LimitError<LimitError<E>> {
    flatten(Self) -> LimitError<E>;
});
functions!([E: Into<BoxError>] LimitError<E> {
    into_boxed(Self) -> BoxError;
});
constant!(Failure::RateLimited { retry_after: Duration::ZERO }, Failure::Inner('e'));
constant!(Failure::Full, Failure::TimedOut, Failure::Closed);
errors!(Failure);
impls!(LimitError<BoxError>: Error, Into<BoxError>);

type Pressed<L> = BackpressureService<Fallible, L>;
type Fallible = ServiceFn<fn(u8) -> Answer>;
type Answer = Ready<Result<bool, std::io::Error>>;

functions!([C: Clock] RateLimitLayer<C> {
    with_backpressure(Self) -> BackpressureLayer<Self>;
});
functions!(BulkheadLayer {
    with_backpressure(Self) -> BackpressureLayer<Self>;
});
functions!([C: Clock] BackpressureLayer<RateLimitLayer<C>> {
    layer(&Self, Fallible) -> Pressed<RateLimitLayer<C>>;
});
functions!(BackpressureLayer<BulkheadLayer> {
    layer(&Self, Fallible) -> Pressed<BulkheadLayer>;
});
impls! {
    BackpressureLayer<RateLimitLayer>, BackpressureLayer<BulkheadLayer>,
    Pressed<RateLimitLayer>, Pressed<BulkheadLayer>:
    Clone, Debug, Send, Sync, Unpin
}
impls! {
    Pressed<RateLimitLayer>, Pressed<BulkheadLayer>:
    Service<u8, Response = bool, Error = BoxError, Future = BackpressureFuture<Answer>>
}
impls!(BackpressureFuture<Answer>: Debug, Send, Sync, Unpin);

#[cfg(feature = "http")]
mod http_limits {
    use bytes::Bytes;
    use http::request::Parts;
    use http::{Request, Response};
    use http_body_util::Full;

    use super::*;

    type Inner = ServiceFn<fn(Request<()>) -> Answer>;
    type Answer = Ready<Result<Response<Full<Bytes>>, char>>;
    type Limited = HttpLimitBody<Full<Bytes>>;
    type KeyOf = fn(&Parts) -> HttpKey<String>;

    functions!(HttpLimitLayer {
        new() -> Self;
        with_rate_per_key(Self, Rate, KeyOf) -> Self;
        with_rate_per_key(Self, KeyedRateLimiter<String>, KeyOf) -> Self;
        with_rate_per_key(Self, Arc<KeyedRateLimiter<String, ManualClock>>, KeyOf) -> Self;
        with_rate(Self, Rate) -> Self;
        with_rate(Self, RateLimiter) -> Self;
        with_rate(Self, Arc<RateLimiter<ManualClock>>) -> Self;
        with_bulkhead(Self, Bulkhead) -> Self;
        with_bulkhead(Self, Arc<Bulkhead>) -> Self;
        with_release_at_head(Self) -> Self;
        with_token_wait(Self, Duration) -> Self;
        with_timeout(Self, Duration) -> Self;
        with_refusal_response(Self, fn(HttpRefusal, &Parts, &mut Response<Vec<u8>>)) -> Self;
        counts(&Self) -> HttpLimitCounts;
        layer(&Self, Inner) -> HttpLimitService<Inner>;
    });
    impls!(HttpLimitLayer: Default);
    impls!(HttpLimitLayer, HttpLimitService<Inner>: Clone, Debug, Send, Sync, Unpin);
    impls! {
        HttpLimitService<Inner>:
        Service<
            Request<()>,
            Response = Response<Limited>,
            Error = char,
            Future = HttpLimitFuture<Answer, char>,
        >
    }
    impls!(HttpLimitFuture<Answer, char>: Debug, Send, Unpin);
    impls!(Limited: http_body::Body<Data = Bytes, Error = std::convert::Infallible>);
    impls!(Limited: Debug, Default, Send, Sync, Unpin);

    constant!(HttpKey::Is(1), HttpKey::<u8>::Exempt, HttpKey::<u8>::Unauthorized);
    plain!(HttpKey<u8>, HttpLimitCounts);
    impls!(HttpKey<u8>, HttpLimitCounts: Copy, Eq, Hash);

    functions!(HttpRefusal {
        retry_after(Self) -> Option<Duration>;
    });
    constant!(HttpRefusal::KeyRateLimited { retry_after: Duration::ZERO });
    constant!(HttpRefusal::RateLimited { retry_after: Duration::ZERO }.retry_after());
    constant!(HttpRefusal::Unauthorized, HttpRefusal::TooManyKeys, HttpRefusal::Full);
    constant!(HttpRefusal::TimedOut, HttpRefusal::Closed);
    errors!(HttpRefusal);

    impls!(HttpLimitCounts: Default);
    const fn counts(of: HttpLimitCounts) -> [[u64; 3]; 3] {
        [
            [of.admitted, of.refused(), of.unauthorized],
            [of.key_rate_limited, of.rate_limited, of.too_many_keys],
            [of.full, of.timed_out, of.closed],
        ]
    }
}
