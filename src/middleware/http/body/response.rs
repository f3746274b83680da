//! A response body that holds its request's permits.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::{fmt, mem};

use bytes::Buf;
use http_body::{Body, Frame, SizeHint};

use crate::middleware::http::running::Running;

pin_project_lite::pin_project! {
    /// The response body of an [`HttpLimitService`](crate::HttpLimitService): the inner service's,
    /// with its size hint, trailers and errors, or else that of a refusal.
    ///
    /// ```
    /// use aqs::{Bulkhead, HttpLimitLayer};
    /// use http_body_util::BodyExt;
    /// use std::sync::Arc;
    /// use tower::{BoxError, Layer, ServiceExt, service_fn};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), BoxError> {
    /// let bulkhead = Arc::new(Bulkhead::new(1, 0));
    /// let hello = service_fn(async |_| http::Response::builder().body(String::from("hello")));
    /// let service = HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead)).layer(hello);
    ///
    /// let body = service.oneshot(http::Request::new(String::new())).await?.into_body();
    /// assert_eq!(bulkhead.running(), 1);
    /// assert_eq!(body.collect().await?.to_bytes(), "hello");
    /// assert_eq!(bulkhead.running(), 0);
    /// # Ok(()) }
    /// ```
    ///
    /// It gives the request's permits back with its last frame or an error, or when it is dropped.
    /// If it is left unpolled, it [gives the shared permits back](crate::HttpLimitLayer::with_bulkhead)
    /// sooner.
    pub struct HttpLimitBody<B> {
        #[pin]
        content: Content<B>,
    }
}

pin_project_lite::pin_project! {
    #[project = ContentProjection]
    enum Content<B> {
        Inner { #[pin] body: B, running: Option<Box<Running>> },
        Refusal { unsent: Vec<u8> },
    }
}

impl<B> HttpLimitBody<B> {
    #[inline]
    pub(crate) fn inner(body: B, running: Option<Box<Running>>) -> Self
    where
        B: Body,
    {
        let running = running.filter(|_| !body.is_end_stream()).inspect(|it| it.give_frame(0));
        Self { content: Content::Inner { body, running } }
    }

    pub(crate) const fn refusal(unsent: Vec<u8>) -> Self {
        Self { content: Content::Refusal { unsent } }
    }
}

/// An empty body, with which other middleware makes responses of its own.
impl<B> Default for HttpLimitBody<B> {
    fn default() -> Self {
        Self::refusal(Vec::new())
    }
}

impl<B: Body<Data: From<Vec<u8>>>> Body for HttpLimitBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        Poll::Ready(match self.project().content.project() {
            ContentProjection::Inner { mut body, running } => {
                let Some(request) = running else { return body.poll_frame(cx) };
                request.make_frame();
                let frame = ready!(body.as_mut().poll_frame(cx));
                let data = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref());
                match data {
                    Some(data) if !body.is_end_stream() => request.give_frame(data.remaining()),
                    _ => *running = None,
                }
                frame
            }
            ContentProjection::Refusal { unsent } if unsent.is_empty() => None,
            ContentProjection::Refusal { unsent } => {
                Some(Ok(Frame::data(mem::take(unsent).into())))
            }
        })
    }

    fn is_end_stream(&self) -> bool {
        match &self.content {
            Content::Inner { body, .. } => body.is_end_stream(),
            Content::Refusal { unsent } => unsent.is_empty(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.content {
            Content::Inner { body, .. } => body.size_hint(),
            Content::Refusal { unsent } => SizeHint::with_exact(unsent.len() as u64),
        }
    }
}

impl<B> fmt::Debug for HttpLimitBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpLimitBody").finish_non_exhaustive()
    }
}
