//! The one service that the three layers make.

use alloc::boxed::Box;
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::{fmt, mem};

use tower_service::Service;

use super::LimitError;
use crate::middleware::boxed::SyncFuture;
use crate::middleware::trace_refusal;

type BoxError = Box<dyn core::error::Error + Send + Sync>;

/// A layer, as its services see it. This trait and the next are `pub` because public types are
/// bounded by them. They are not exported.
pub trait Limit: Clone {
    type Permit: 'static;

    /// The limit's own name, or else its kind.
    fn name(&self) -> &str;

    fn acquire(&self) -> impl Future<Output = Result<Self::Permit, LimitError>> + Send + 'static;
}

/// What a request holds until it ends with an `R`.
pub trait Permit<R>: Sized {
    /// The inner service is being called.
    fn start(&mut self) {}

    fn finish(self, _: &R) {}
}

/// The service made by a [`RateLimitLayer`](crate::RateLimitLayer), a
/// [`BulkheadLayer`](crate::BulkheadLayer) or an
/// [`AdaptiveBulkheadLayer`](crate::AdaptiveBulkheadLayer). `L` is that layer.
///
/// ```
/// use aqs::{Bulkhead, BulkheadLayer, LimitService};
/// use std::sync::Arc;
/// use tower::{BoxError, Layer, Service, ServiceExt, service_fn};
///
/// # #[tokio::main] async fn main() -> Result<(), BoxError> {
/// let bulkhead = Arc::new(Bulkhead::new(8, 8));
/// let layer = BulkheadLayer::new(Arc::clone(&bulkhead));
/// let mut service: LimitService<_, BulkheadLayer> =
///     layer.layer(service_fn(async |()| Ok::<_, BoxError>(())));
///
/// service.ready().await?;
/// assert_eq!(bulkhead.running(), 1);
/// service.call(()).await?;
/// assert_eq!(bulkhead.running(), 0);
/// # Ok(()) }
/// ```
///
/// `poll_ready` waits for the limit, and only then for the inner service, so a waiter holds nothing
/// of that service's. The layer's timeout covers the first of these waits. A clone holds nothing
/// until it is polled, and the inner service need not be `Clone`.
///
/// # Errors
///
/// The error is tower's `BoxError`. It holds a [`LimitError`], or else the inner service's own
/// error, with its type and sources.
///
/// To tower, an error from `poll_ready` ends a service for good, so only
/// [`Closed`](LimitError::Closed) and the inner service's errors come from there. After any other
/// refusal the service is ready, and the next call fails with that refusal.
///
/// # Cancel safety
///
/// The wait is the service's, so dropping `ready()` changes nothing: **the service keeps its place,
/// and then its permit,** until it is called or dropped. A token that it has taken stays spent.
///
/// # Fairness
///
/// Services are served in the order in which they began to wait, except that an adaptive bulkhead
/// has [an order of its own](crate::AdaptiveBulkhead::acquire_for).
///
/// # Panics
///
/// `call` panics unless `poll_ready` has returned `Ready(Ok(()))` since the last call.
pub struct LimitService<S, L: Limit> {
    inner: S,
    limit: L,
    stage: Stage<L::Permit>,
}

enum Stage<P> {
    Idle,
    Waiting(SyncFuture<Result<P, LimitError>>),
    /// Past the limit, and waiting for the inner service.
    Admitted(P),
    Ready(P),
    Refused(LimitError),
}

impl<S, L: Limit> LimitService<S, L> {
    pub(super) const fn new(inner: S, limit: L) -> Self {
        Self { inner, limit, stage: Stage::Idle }
    }
}

impl<S, R, L> Service<R> for LimitService<S, L>
where
    S: Service<R, Error: Into<BoxError>>,
    L: Limit<Permit: Permit<Result<S::Response, S::Error>>>,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = LimitFuture<S::Future, L>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        loop {
            // An error leaves the service idle, so one that is kept afterwards holds no permit.
            match mem::replace(&mut self.stage, Stage::Idle) {
                Stage::Idle => self.stage = Stage::Waiting(SyncFuture::new(self.limit.acquire())),
                Stage::Waiting(mut wait) => match wait.poll(cx) {
                    Poll::Ready(Ok(permit)) => self.stage = Stage::Admitted(permit),
                    Poll::Ready(Err(refusal)) => {
                        trace_refusal(self.limit.name(), &refusal);
                        if matches!(refusal, LimitError::Closed) {
                            return Poll::Ready(Err(refusal.into()));
                        }
                        self.stage = Stage::Refused(refusal);
                    }
                    Poll::Pending => {
                        self.stage = Stage::Waiting(wait);
                        return Poll::Pending;
                    }
                },
                // An inner service that was ready may have failed since, so it is asked each time.
                Stage::Admitted(permit) | Stage::Ready(permit) => {
                    let readiness = self.inner.poll_ready(cx).map_err(Into::into)?;
                    self.stage = match readiness {
                        Poll::Ready(()) => Stage::Ready(permit),
                        Poll::Pending => Stage::Admitted(permit),
                    };
                    return readiness.map(Ok);
                }
                refused @ Stage::Refused(_) => {
                    self.stage = refused;
                    return Poll::Ready(Ok(()));
                }
            }
        }
    }

    #[track_caller]
    fn call(&mut self, request: R) -> Self::Future {
        match mem::replace(&mut self.stage, Stage::Idle) {
            Stage::Ready(mut permit) => {
                permit.start();
                LimitFuture { response: Some(self.inner.call(request)), permit: Some(Ok(permit)) }
            }
            Stage::Refused(refusal) => LimitFuture { response: None, permit: Some(Err(refusal)) },
            _ => panic!("a limited service was called before `poll_ready` said it was ready"),
        }
    }
}

impl<S: Clone, L: Limit> Clone for LimitService<S, L> {
    fn clone(&self) -> Self {
        Self::new(self.inner.clone(), self.limit.clone())
    }
}

impl<S: fmt::Debug, L: Limit + fmt::Debug> fmt::Debug for LimitService<S, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LimitService")
            .field("inner", &self.inner)
            .field("limit", &self.limit)
            .finish_non_exhaustive()
    }
}

pin_project_lite::pin_project! {
    /// The response future of a [`LimitService`].
    ///
    /// It waits for no limit. It holds a bulkhead's permit until it finishes or is dropped, and
    /// panics if it is polled after it finished.
    #[must_use = "a response comes only if its future is polled"]
    pub struct LimitFuture<F, L>
    where
        L: Limit,
    {
        // `None` for a refusal.
        #[pin]
        response: Option<F>,
        // `None` once it has finished.
        permit: Option<Result<L::Permit, LimitError>>,
    }
}

impl<F, L, T, E> Future for LimitFuture<F, L>
where
    F: Future<Output = Result<T, E>>,
    L: Limit<Permit: Permit<Result<T, E>>>,
    E: Into<BoxError>,
{
    type Output = Result<T, BoxError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let result = match this.response.as_mut().as_pin_mut() {
            Some(response) => Some(ready!(response.poll(cx))),
            None => None,
        };
        this.response.set(None);
        Poll::Ready(match (this.permit.take(), result) {
            (Some(Ok(permit)), Some(result)) => {
                permit.finish(&result);
                result.map_err(E::into)
            }
            (Some(Err(refusal)), _) => Err(refusal.into()),
            _ => panic!("a response future was polled after it had finished"),
        })
    }
}

impl<F, L: Limit> fmt::Debug for LimitFuture<F, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LimitFuture").finish_non_exhaustive()
    }
}
