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
