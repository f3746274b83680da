//! The three layers, and how each gets a request past its limit.

use alloc::sync::Arc;
use core::fmt;
use core::time::Duration;

use tower_layer::Layer;

use super::service::{Limit, Permit};
use super::{LimitError, LimitService};
use crate::meter::{self, Measured};
use crate::{
    AdaptiveBulkhead, Bulkhead, Clock, MonotonicClock, OwnedAdaptiveBulkheadPermit,
    OwnedBulkheadPermit, RateLimiter, Wait,
};

/// Limits how often a tower service is called. Needs the feature `tower`.
///
/// ```
/// use aqs::{Rate, RateLimitLayer};
/// use futures::{TryStreamExt, stream};
/// use tower::{BoxError, Layer, ServiceExt, service_fn};
///
/// # #[tokio::main] async fn main() -> Result<(), BoxError> {
/// let paced = RateLimitLayer::new(Rate::per_second(1000).with_burst(10));
/// let double = paced.layer(service_fn(async |n: u32| Ok::<_, BoxError>(2 * n)));
/// let answers: Vec<_> = double.call_all(stream::iter(0..20)).try_collect().await?;
/// assert_eq!(answers.len(), 20);
/// # Ok(()) }
/// ```
///
/// Each request takes one token from a [`RateLimiter`]. The [service](LimitService) waits for the
/// token in `poll_ready`, so a caller that awaits readiness is slowed to the rate. All services that
/// the layer makes, and their clones, share the limiter.
///
/// In an HTTP or gRPC server, use `HttpLimitLayer` instead. This layer's refusal is an error and not
/// a response, and on HTTP/2 the unread bodies of its waiters can stall the running requests.
#[derive(Debug)]
pub struct RateLimitLayer<C = MonotonicClock> {
    limiter: Arc<RateLimiter<C>>,
    timeout: Duration,
}

impl<C> RateLimitLayer<C> {
    /// A layer whose services wait for as long as it takes.
    ///
    /// Pass a [`Rate`](crate::Rate) or a limiter. To change the rate or close the limiter later,
    /// pass an `Arc` and keep a clone of it.
    pub fn new(limiter: impl Into<Arc<RateLimiter<C>>>) -> Self {
        Self { limiter: limiter.into(), timeout: Duration::MAX }
    }

    /// Lets no service wait longer than `timeout`. That bounds the queue however many clones of the
    /// service there are.
    ///
    /// If the token is not due within that time, the next call fails at once with
    /// [`LimitError::RateLimited`], so with [`Duration::ZERO`] nobody waits. A wait that joined the
    /// queue also ends after `timeout` on [`MonotonicClock`], whichever clock the limiter has.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}

impl<C> Clone for RateLimitLayer<C> {
    fn clone(&self) -> Self {
        Self { limiter: Arc::clone(&self.limiter), timeout: self.timeout }
    }
}

impl<S, C: Clock<Sleep: Send> + Send + Sync + 'static> Layer<S> for RateLimitLayer<C> {
    type Service = LimitService<S, Self>;

    fn layer(&self, inner: S) -> Self::Service {
        meter::register(&*self.limiter);
        LimitService::new(inner, self.clone())
    }
}

impl<C: Clock<Sleep: Send> + Send + Sync + 'static> Limit for RateLimitLayer<C> {
    type Permit = ();

    fn name(&self) -> &str {
        self.limiter.meter().name().unwrap_or("rate")
    }

    fn acquire(&self) -> impl Future<Output = Result<(), LimitError>> + Send + 'static {
        let Self { limiter, timeout } = self.clone();
        async move {
            let answer = Wait::timeout(limiter.acquire_within(1, timeout), timeout).await;
            answer.or(Err(LimitError::TimedOut))?.map_err(LimitError::of_limiter)
        }
    }
}

impl<R> Permit<R> for () {}

/// Limits how many requests a tower service runs at once. Needs the feature `tower`.
///
/// ```
/// use aqs::{Bulkhead, BulkheadLayer};
/// use futures::{TryStreamExt, stream};
/// use tower::{BoxError, Layer, ServiceExt, service_fn};
///
/// # #[tokio::main] async fn main() -> Result<(), BoxError> {
/// let two_at_once = BulkheadLayer::new(Bulkhead::new(2, 1));
/// let double = two_at_once.layer(service_fn(async |n: u32| Ok::<_, BoxError>(2 * n)));
/// let answers: Vec<_> = double.call_all(stream::iter(0..100)).try_collect().await?;
/// assert_eq!(answers.len(), 100);
/// # Ok(()) }
/// ```
///
/// Each request holds one permit of a [`Bulkhead`], until the inner service has responded. The
/// [service](LimitService) waits for the permit in `poll_ready`, and takes one of the bulkhead's
/// places to wait meanwhile. So let `max_waiting` cover the clones that are used at once, and be at
/// least 1. With no room to wait, the next call fails with [`LimitError::Full`].
///
/// In an HTTP or gRPC server, use `HttpLimitLayer` instead. This layer's refusal is an error and not
/// a response, and on HTTP/2 the unread bodies of its waiters can stall the running requests.
#[derive(Clone, Debug)]
pub struct BulkheadLayer {
    bulkhead: Arc<Bulkhead>,
    timeout: Duration,
}

impl BulkheadLayer {
    /// A layer whose services wait for as long as it takes, if there is room to wait.
    ///
    /// Pass an `Arc` and keep a clone of it to watch, resize or close the bulkhead.
    pub fn new(bulkhead: impl Into<Arc<Bulkhead>>) -> Self {
        Self { bulkhead: bulkhead.into(), timeout: Duration::MAX }
    }

    /// Fails the next call with [`LimitError::TimedOut`] once a service has waited for `timeout`.
    /// The time that the inner service takes does not count.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}

impl<S> Layer<S> for BulkheadLayer {
    type Service = LimitService<S, Self>;

    fn layer(&self, inner: S) -> Self::Service {
        meter::register(&*self.bulkhead);
        LimitService::new(inner, self.clone())
    }
}

impl Limit for BulkheadLayer {
    type Permit = OwnedBulkheadPermit;

    fn name(&self) -> &str {
        self.bulkhead.meter().name().unwrap_or("bulkhead")
    }

    fn acquire(&self) -> impl Future<Output = Result<Self::Permit, LimitError>> + Send + 'static {
        let Self { bulkhead, timeout } = self.clone();
        async move {
            let answer = Wait::timeout(bulkhead.acquire_owned(), timeout).await;
            answer.or(Err(LimitError::TimedOut))?.map_err(LimitError::of_bulkhead)
        }
    }
}

impl<R> Permit<R> for OwnedBulkheadPermit {}

/// Puts a client behind an [`AdaptiveBulkhead`], which finds how many requests the upstream can take
/// at once. Needs the feature `tower`.
///
/// ```
/// use aqs::{AdaptiveBulkhead, AdaptiveBulkheadLayer};
/// use futures::{TryStreamExt, stream};
/// use std::time::Duration;
/// use tower::{BoxError, Layer, ServiceExt, service_fn};
///
/// # #[tokio::main] async fn main() -> Result<(), BoxError> {
/// let upstream = service_fn(async |_page: u32| Ok::<u16, BoxError>(200));
/// let bulkhead = AdaptiveBulkhead::new(Duration::from_secs(5));
/// let layer = AdaptiveBulkheadLayer::new(bulkhead, |result| matches!(result, Ok(429 | 503)));
///
/// let statuses: Vec<_> = layer.layer(upstream).call_all(stream::iter(0..99)).try_collect().await?;
/// assert_eq!(statuses, [200; 99]);
/// # Ok(()) }
/// ```
///
/// Its [services](LimitService) wait in `poll_ready`, so a caller that awaits readiness is slowed to
/// the upstream's pace. They all share the bulkhead, as one tenant. After a wait of the whole
/// patience, the next call fails with [`LimitError::Full`]. Only the time from the call to the
/// response counts as work. On a server, use `HttpLimitLayer` instead.
pub struct AdaptiveBulkheadLayer<O, C = MonotonicClock> {
    bulkhead: Arc<AdaptiveBulkhead<C>>,
    is_overload: O,
}

impl<O, C> AdaptiveBulkheadLayer<O, C> {
    /// A layer that reports a result as overload if `is_overload` returns `true` for the result.
    ///
    /// Any other `Ok` is a success. Any other `Err` counts as a
    /// [cancellation](crate::AdaptiveBulkheadPermit), as does a response future that is dropped. So
    /// a timeout lowers the limit, and an error that comes at once does not.
    ///
    /// Pass an `Arc` and keep a clone of it to watch or close the bulkhead.
    pub fn new<T, E>(bulkhead: impl Into<Arc<AdaptiveBulkhead<C>>>, is_overload: O) -> Self
    where
        O: Fn(&Result<T, E>) -> bool + Clone + Send + 'static,
    {
        Self { bulkhead: bulkhead.into(), is_overload }
    }
}

impl<O: Clone, C> Clone for AdaptiveBulkheadLayer<O, C> {
    fn clone(&self) -> Self {
        Self { bulkhead: Arc::clone(&self.bulkhead), is_overload: self.is_overload.clone() }
    }
}

impl<O, C> fmt::Debug for AdaptiveBulkheadLayer<O, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AdaptiveBulkheadLayer").field(&self.bulkhead).finish()
    }
}

impl<S, O, C> Layer<S> for AdaptiveBulkheadLayer<O, C>
where
    Self: Limit,
{
    type Service = LimitService<S, Self>;

    fn layer(&self, inner: S) -> Self::Service {
        meter::register(&*self.bulkhead);
        LimitService::new(inner, self.clone())
    }
}

impl<O, C> Limit for AdaptiveBulkheadLayer<O, C>
where
    O: Clone + Send + 'static,
    C: Clock<Sleep: Send> + Send + Sync + 'static,
{
    type Permit = Reporting<O, C>;

    fn name(&self) -> &str {
        self.bulkhead.meter().name().unwrap_or("adaptive-bulkhead")
    }

    fn acquire(&self) -> impl Future<Output = Result<Self::Permit, LimitError>> + Send + 'static {
        let Self { bulkhead, is_overload } = self.clone();
        async move {
            let permit = bulkhead.acquire_owned().await.map_err(LimitError::of_bulkhead)?;
            let mut permit = permit.managed();
            let idle_since = permit.suspend();
            Ok(Reporting { permit, idle_since, is_overload })
        }
    }
}

/// An adaptive permit that reports its request's result.
#[expect(missing_debug_implementations, reason = "it is not exported")]
pub struct Reporting<O, C: Clock> {
    permit: OwnedAdaptiveBulkheadPermit<C>,
    idle_since: Duration,
    is_overload: O,
}

impl<O: Fn(&Result<T, E>) -> bool, C: Clock, T, E> Permit<Result<T, E>> for Reporting<O, C> {
    fn start(&mut self) {
        self.permit.resume(self.idle_since);
    }

    fn finish(self, result: &Result<T, E>) {
        if (self.is_overload)(result) {
            self.permit.overloaded();
        } else if result.is_ok() {
            self.permit.succeeded();
        }
    }
}
