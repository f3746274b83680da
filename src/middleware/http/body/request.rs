//! The request's body, which is read ahead while the request waits, and tells when it stalls.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::task::Wake;
use alloc::vec::Vec;
use core::pin::Pin;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::SeqCst;
use core::task::{Context, Poll, Waker, ready};
use core::{fmt, mem};

use atomic_waker::AtomicWaker;
use bytes::Buf;
use http_body::{Body, SizeHint};

use super::ahead::{Next, Source, discard};
use crate::middleware::boxed::BoxFuture;
use crate::middleware::http::bound::Sender;
use crate::middleware::http::refusal::HttpRefusal;
use crate::middleware::http::running::{Holder, Presence};

/// The request body that an [`HttpLimitService`](crate::HttpLimitService) passes on. It gives the
/// data, trailers and error of the body `B`, in their order.
///
/// ```
/// use aqs::{HttpLimitLayer, ReadAheadBody};
/// use http::{Request, Response};
/// use http_body_util::BodyExt;
/// use hyper::body::Incoming;
/// use tower::{Layer, service_fn};
///
/// let length = service_fn(async |request: Request<ReadAheadBody<Incoming>>| {
///     let upload = request.into_body().collect().await?.to_bytes();
///     hyper::Result::Ok(Response::new(upload.len().to_string()))
/// });
/// let service = HttpLimitLayer::new().layer(length);
/// ```
///
/// An axum router and a tonic server take it as it is.
pub struct ReadAheadBody<B: Body> {
    source: Source<B>,
    /// `None` for a request that has no shared permit.
    monitor: Option<Box<StallMonitor<B>>>,
}

/// The body's part in giving the shared permits back while the client is slow.
struct StallMonitor<B: Body> {
    listener: Arc<Listener>,
    /// `None` for a body that is not to be read ahead.
    sender: Option<Sender>,
    /// From a `Pending` until the handler gets a frame.
    has_waited: bool,
    looks: Looks,
    /// What ended the stall, until the request has its permits.
    held: Option<Next<B>>,
    /// Since the last stall.
    bytes: usize,
    /// A destructor cannot ask for the bounds that this needs.
    discard: fn(Option<B>) -> BoxFuture<'static, bool>,
}

/// On HTTP/1, hyper gives `Pending` between any two chunks, even if all have come. A request with no
/// grace left would queue again for each chunk. So such a request looks twice before it stalls.
#[derive(PartialEq, Eq)]
enum Looks {
    /// The request has never been away.
    Once,
    FirstOfTwo,
    SecondOfTwo,
}

/// The waker that the client's body is given. A stall ends when data comes, and not when the handler
/// next looks: a parser may poll until `Pending`, and then work on what it has.
struct Listener {
    holder: Arc<Holder>,
    handler: AtomicWaker,
    /// Since the body was last polled.
    is_woken: AtomicBool,
}

impl Wake for Listener {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, SeqCst);
        self.holder.resume_upload();
        self.handler.wake();
    }
}

impl Listener {
    fn poll<T>(
        self: &Arc<Self>,
        cx: &Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        self.handler.register(cx.waker());
        self.is_woken.store(false, SeqCst);
        poll(&mut Context::from_waker(&Waker::from(Arc::clone(self))))
    }

    /// The last poll gave `Pending`, after `bytes` since the last stall.
    fn stall(&self, bytes: usize) {
        self.holder.stall_upload(bytes);
        if self.is_woken.load(SeqCst) {
            self.holder.resume_upload();
        }
    }
}

fn length<B: Body>(next: &Next<B>) -> usize {
    let frame = next.as_ref().and_then(|frame| frame.as_ref().ok());
    frame.and_then(|frame| frame.data_ref()).map_or(0, Buf::remaining)
}

impl<B: Body<Data: From<Vec<u8>>> + Unpin + Send + 'static> ReadAheadBody<B> {
    pub(crate) const fn new(body: B) -> Self {
        Self { source: Source::new(body), monitor: None }
    }

    /// Reads what has arrived for a waiting request. `cx` is woken when there is more to do.
    pub(crate) fn read_ahead(
        &mut self,
        sender: &Sender,
        cx: &mut Context<'_>,
    ) -> Result<(), HttpRefusal> {
        self.source.read_ahead(sender, cx)
    }

    pub(crate) fn stop_waiting(&self) {
        self.source.stop_waiting();
    }

    pub(crate) fn watch(&mut self, holder: Arc<Holder>, sender: Option<Sender>) {
        let discard = |rest| Box::pin(discard(rest)) as _;
        let listener = Listener { holder, handler: AtomicWaker::new(), is_woken: false.into() };
        let listener = Arc::new(listener);
        let monitor = StallMonitor {
            listener,
            sender,
            has_waited: false,
            looks: Looks::Once,
            held: None,
            bytes: 0,
            discard,
        };
        self.monitor = Some(Box::new(monitor));
    }

    /// Frees what was read ahead. The future reads the rest, and tells whether it reached the end.
    pub(crate) fn discard(mut self) -> impl Future<Output = bool> + use<B> {
        discard(self.source.take_rest())
    }
}

impl<B: Body<Data: From<Vec<u8>>> + Unpin> StallMonitor<B> {
    /// What ends a stall is held back until the request has its permits.
    fn poll_next(&mut self, source: &mut Source<B>, cx: &mut Context<'_>) -> Poll<Next<B>> {
        if self.held.is_none() {
            let Poll::Ready(next) = self.listener.poll(cx, |cx| source.poll_next(cx)) else {
                if self.looks == Looks::FirstOfTwo {
                    self.looks = Looks::SecondOfTwo;
                    cx.waker().wake_by_ref();
                } else if !source.is_end_stream() {
                    // A body that has all come may still take a moment to say so.
                    self.has_waited = true;
                    self.listener.stall(mem::take(&mut self.bytes));
                }
                return Poll::Pending;
            };
            if self.looks == Looks::SecondOfTwo {
                self.looks = Looks::FirstOfTwo;
            }
            self.bytes = self.bytes.saturating_add(length::<B>(&next));
            if let Some(Err(_)) = next {
                self.listener.holder.fail_upload();
            }
            if !self.has_waited {
                return Poll::Ready(next);
            }
            self.held = Some(next);
        }
        match (self.listener.holder.poll_upload(cx.waker()), &self.sender) {
            (Presence::Here, _) => {
                self.has_waited = false;
                source.stop_waiting();
                return Poll::Ready(self.held.take().flatten());
            }
            (Presence::Queued, Some(sender)) if self.held_bytes() > 0 => {
                if let Err(refusal) = source.read_ahead(sender, cx) {
                    self.listener.holder.refuse(refusal.into());
                }
            }
            _ => {}
        }
        self.looks = Looks::FirstOfTwo;
        Poll::Pending
    }
}

impl<B: Body> StallMonitor<B> {
    fn held_bytes(&self) -> usize {
        self.held.as_ref().map_or(0, length::<B>)
    }
}

impl<B: Body<Data: From<Vec<u8>>> + Unpin> Body for ReadAheadBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Next<B>> {
        match self.get_mut() {
            Self { source, monitor: None } => source.poll_next(cx),
            Self { source, monitor: Some(monitor) } => {
                let next = ready!(monitor.poll_next(source, cx));
                if next.is_none() || source.is_end_stream() {
                    monitor.listener.holder.end_upload();
                }
                Poll::Ready(next)
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        self.monitor.as_ref().is_none_or(|monitor| monitor.held.is_none())
            && self.source.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.source.size_hint(self.monitor.as_ref().map_or(0, |monitor| monitor.held_bytes()))
    }
}

impl<B: Body> Drop for ReadAheadBody<B> {
    #[inline]
    fn drop(&mut self) {
        let Some(monitor) = self.monitor.as_ref().filter(|monitor| monitor.has_waited) else {
            return;
        };
        monitor.listener.holder.abandon_upload(|| (monitor.discard)(self.source.take_rest()));
    }
}

impl<B: Body> fmt::Debug for ReadAheadBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadAheadBody").finish_non_exhaustive()
    }
}
