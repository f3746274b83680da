//! One request, from its arrival to its response.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::future::poll_fn;
use core::pin::{Pin, pin};
use core::task::{Context, Poll, Waker, ready};

use http::request::Parts;
use http::{Request, Response, Version};
use http_body::Body;
use tower_service::Service;

use super::admit::{Admission, Progress};
use super::body::{HttpLimitBody, ReadAheadBody};
use super::bound::Sender;
use super::limits::Permits;
use super::refusal::{QuotaReport, grpc, protocol};
use super::running::{HttpPermits, Running};
use super::settings::{Refused, Settings};
use crate::middleware::boxed::BoxFuture;

/// The service made by an [`HttpLimitLayer`](crate::HttpLimitLayer).
///
/// ```
/// use aqs::{HttpLimitLayer, HttpLimitService, Rate};
/// use http::{Request, Response};
/// use tower::{Layer, ServiceExt, service_fn};
///
/// # #[tokio::main] async fn main() -> Result<(), http::Error> {
/// let hourly = HttpLimitLayer::new().with_rate(Rate::per_hour(1));
/// let hello = service_fn(async |_| Response::builder().body(String::from("hello")));
/// let service: HttpLimitService<_> = hourly.layer(hello);
/// assert_eq!(service.clone().oneshot(Request::new(String::new())).await?.status(), 200);
/// assert_eq!(service.oneshot(Request::new(String::new())).await?.status(), 429);
/// # Ok(()) }
/// ```
///
/// It is always ready, and its error is the inner service's. If a request passes every limit at
/// once, `call` polls the inner service once, and passes the request on if that is ready. Any other
/// request takes a fresh clone of the inner service into its [response future](HttpLimitFuture), and
/// polls the clone only when it has passed the limits. An inner service whose readiness fails is
/// replaced with a clone.
///
/// The request's body must be `Unpin`, as those of hyper, axum and tonic are. The inner service gets
/// it inside a [`ReadAheadBody`].
#[derive(Clone)]
pub struct HttpLimitService<S> {
    pub(super) inner: S,
    pub(super) settings: Arc<Settings>,
}

impl<S, In, Out> Service<Request<In>> for HttpLimitService<S>
where
    S: Service<Request<ReadAheadBody<In>>, Response = Response<Out>> + Clone + Send + 'static,
    In: Body<Data: From<Vec<u8>> + Send, Error: Send> + Unpin + Send + 'static,
    Out: Body,
{
    type Response = Response<HttpLimitBody<Out>>;
    type Error = S::Error;
    type Future = HttpLimitFuture<S::Future, S::Error>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let settings = &self.settings;
        let (head, body) = request.into_parts();
        let admission = Admission::new(settings, &head);
        let mut arrival = Arrival { head, body: ReadAheadBody::new(body), admission };
        let stage = match arrival.admission.try_pass(settings) {
            Err(refused) => arrival.refuse(settings, refused),
            Ok(Progress::MustWait) => arrival.wait(settings, self.inner.clone()),
            // Readiness may itself spend something, so only a request that has passed may ask.
            Ok(Progress::Through) => {
                match self.inner.poll_ready(&mut Context::from_waker(Waker::noop())) {
                    Poll::Ready(Ok(())) => arrival.admit(settings, &mut self.inner),
                    unready => {
                        arrival.admission.give_back();
                        // A service that failed must not be polled again, and one that is pending
                        // may hold a place in a queue.
                        self.inner = self.inner.clone();
                        match unready {
                            Poll::Ready(Err(error)) => Stage::Failed { error },
                            _ => arrival.wait(settings, self.inner.clone()),
                        }
                    }
                }
            }
        };
        HttpLimitFuture { stage }
    }
}

impl<S: fmt::Debug> fmt::Debug for HttpLimitService<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpLimitService").field("inner", &self.inner).finish_non_exhaustive()
    }
}

/// A request that has been neither admitted nor refused.
struct Arrival<B: Body> {
    head: Parts,
    body: ReadAheadBody<B>,
    admission: Admission,
}

impl<B: Body<Data: From<Vec<u8>> + Send, Error: Send> + Unpin + Send + 'static> Arrival<B> {
    /// Calls the inner service, which is ready, with a request that has passed every limit.
    #[inline(always)]
    fn admit<S>(mut self, settings: &Arc<Settings>, inner: &mut S) -> Stage<S::Future, S::Error>
    where
        S: Service<Request<ReadAheadBody<B>>>,
    {
        let mut permits = Permits::default();
        self.admission.keep(settings, &self.head, &mut permits);
        let running = (!permits.is_empty()).then(|| self.run(settings, permits));
        let quota = self.admission.quota(settings).map(Box::new);
        let response = inner.call(Request::from_parts(self.head, self.body));
        Stage::Called { response, running, quota }
    }

    fn run(&mut self, settings: &Arc<Settings>, permits: Permits) -> Box<Running> {
        let mut running = Box::new(Running::new(settings, &self.admission, permits));
        if !self.body.is_end_stream() {
            if let Some(holder) = running.watch_upload(&self.head) {
                self.body.watch(holder, self.sender(settings));
            }
        }
        running.link(&mut self.head);
        running
    }

    #[cold]
    fn refuse<F, E>(self, settings: &Settings, refused: Refused) -> Stage<F, E> {
        let response = self.admission.refuse(settings, &self.head, refused);
        if self.body.is_end_stream() {
            return Stage::Refused { response };
        }
        Stage::refusing(protocol::after_body(self.head, response, self.body.discard()))
    }

    fn wait<S>(mut self, settings: &Arc<Settings>, mut inner: S) -> Stage<S::Future, S::Error>
    where
        S: Service<Request<ReadAheadBody<B>>> + Send + 'static,
    {
        let settings = Arc::clone(settings);
        let next = Box::pin(async move {
            match self.pass(&settings, |cx| inner.poll_ready(cx)).await {
                Ok(Ok(())) => self.admit(&settings, &mut inner),
                Ok(Err(error)) => Stage::Failed { error },
                Err(refused) => self.refuse(&settings, refused),
            }
        });
        Stage::Waiting { next }
    }

    /// Waits for the limits and the inner service, and reads the body ahead meanwhile.
    async fn pass<T>(
        &mut self,
        settings: &Settings,
        poll_ready: impl FnMut(&mut Context<'_>) -> Poll<T>,
    ) -> Result<T, Refused> {
        let timeout = grpc::timeout(&self.head).unwrap_or(settings.timeout).min(settings.timeout);
        let sender = self.sender(settings);
        // To a layer further out, reading ahead would look like a stall.
        let outer_permits = HttpPermits::of(&self.head.extensions);
        let mut pass = pin!(self.admission.pass(settings, timeout, poll_ready));
        let body = &mut self.body;
        let outcome = poll_fn(|cx| {
            let outcome = pass.as_mut().poll(cx);
            match (&outcome, &sender) {
                (Poll::Pending, Some(sender)) => body.read_ahead(sender, cx)?,
                _ => body.stop_waiting(),
            }
            outcome
        })
        .await;
        outer_permits.release_unstalled();
        outcome
    }

    /// `None` unless the body is to be read ahead. HTTP/1 has no shared window, and there a read would
    /// also send `100 Continue` for a request that may yet be refused.
    fn sender(&self, settings: &Settings) -> Option<Sender> {
        (self.head.version >= Version::HTTP_2 && !self.body.is_end_stream()).then(|| Sender {
            bound: Arc::clone(&settings.read_ahead),
            keys: self.admission.key_hashes(settings).collect(),
        })
    }
}

pin_project_lite::pin_project! {
    /// The response future of an [`HttpLimitService`] whose inner service has the future `F` and the
    /// error `E`.
    ///
    /// # Cancel safety
    ///
    /// Dropping it gives up its place, its permits and the tokens that it has reserved. Once the
    /// inner service has been called, the tokens stay spent.
    ///
    /// # Fairness
    ///
    /// A request that must wait joins its first queue when this is first polled. Each limit serves
    /// its queue in order, except that an adaptive bulkhead has
    /// [an order of its own](crate::AdaptiveBulkhead::acquire_for).
    ///
    /// # Panics
    ///
    /// If it is polled after it finished.
    #[must_use = "a response comes only if its future is polled"]
    pub struct HttpLimitFuture<F, E> {
        #[pin]
        stage: Stage<F, E>,
    }
}

pin_project_lite::pin_project! {
    #[project = StageProjection]
    #[project_replace = StageParts]
    enum Stage<F, E> {
        // Boxed, so that the many requests that never wait do not carry the room for it.
        Waiting { next: BoxFuture<'static, Stage<F, E>> },
        Called {
            #[pin]
            response: F,
            // `None` for a request that holds no permit.
            running: Option<Box<Running>>,
            quota: Option<Box<QuotaReport>>,
        },
        // The request's body is being discarded.
        Refusing { response: BoxFuture<'static, Response<Vec<u8>>> },
        Refused { response: Response<Vec<u8>> },
        Failed { error: E },
        Done,
    }
}

impl<F, E> Stage<F, E> {
    fn refusing(response: impl Future<Output = Response<Vec<u8>>> + Send + 'static) -> Self {
        Self::Refusing { response: Box::pin(response) }
    }
}

impl<F: Future<Output = Result<Response<B>, E>>, B: Body, E> Future for HttpLimitFuture<F, E> {
    type Output = Result<Response<HttpLimitBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut stage = self.project().stage;
        loop {
            let next = match stage.as_mut().project() {
                StageProjection::Waiting { next } => ready!(next.as_mut().poll(cx)),
                StageProjection::Called { response, running, quota } => {
                    let outcome = match running {
                        Some(running) => ready!(running.poll_handler(response, cx)),
                        None => Ok(ready!(response.poll(cx))),
                    };
                    let running = running.take();
                    let quota = quota.take();
                    // The handler is dropped before its permits go back.
                    stage.set(Stage::Done);
                    match outcome {
                        Ok(response) => return Poll::Ready(Ok(respond(response?, running, quota))),
                        Err(refused) => {
                            let running = running.expect("only its permits can refuse a request");
                            Stage::refusing(running.refuse(refused, quota.as_deref()))
                        }
                    }
                }
                StageProjection::Refusing { response } => {
                    Stage::Refused { response: ready!(response.as_mut().poll(cx)) }
                }
                _ => break,
            };
            stage.set(next);
        }
        Poll::Ready(match stage.project_replace(Stage::Done) {
            StageParts::Refused { response } => Ok(response.map(HttpLimitBody::refusal)),
            StageParts::Failed { error } => Err(error),
            _ => panic!("a response future was polled after it had finished"),
        })
    }
}

#[inline]
fn respond<B: Body>(
    mut response: Response<B>,
    running: Option<Box<Running>>,
    quota: Option<Box<QuotaReport>>,
) -> Response<HttpLimitBody<B>> {
    if let Some(quota) = quota {
        quota.write(None, &mut response);
    }
    let (head, body) = response.into_parts();
    let running = running.and_then(|running| running.respond(&head));
    Response::from_parts(head, HttpLimitBody::inner(body, running))
}

impl<F, E> fmt::Debug for HttpLimitFuture<F, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpLimitFuture").finish_non_exhaustive()
    }
}
