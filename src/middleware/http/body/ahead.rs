//! A client's body, behind what has been read of it while its request waited.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::future::poll_fn;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use bytes::{Buf, BufMut};
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};

use crate::middleware::http::bound::{Sender, Share};
use crate::middleware::http::refusal::HttpRefusal;

/// A shorter chunk takes in the next frame, or one-byte frames would cost far more than they count.
const MIN_CHUNK: usize = 1024;

/// A body that is always ready must not keep the thread.
const FRAMES_PER_POLL: usize = 64;

/// The most that is read of a refused request's body.
const MAX_DISCARDED: u64 = 8 << 20;

/// A frame, an error, or the end of the body.
pub(super) type Next<B> = Option<Result<Frame<<B as Body>::Data>, <B as Body>::Error>>;

pub(super) struct Source<B: Body> {
    /// `None` for a request that has not waited, and once all of it has been handed on.
    ahead: Option<Box<Ahead<B::Error>>>,
    /// `None` once it has ended.
    rest: Option<B>,
}

/// What has been read ahead.
struct Ahead<E> {
    /// Copies, because a frame may keep a much larger buffer of the connection alive.
    chunks: VecDeque<Vec<u8>>,
    /// The bytes in `chunks`.
    length: usize,
    last: Option<Result<HeaderMap, E>>,
    share: Share,
}

impl<B: Body> Source<B> {
    pub(super) const fn new(body: B) -> Self {
        Self { ahead: None, rest: Some(body) }
    }

    /// What has not been read, unless that is nothing.
    pub(super) fn take_rest(&mut self) -> Option<B> {
        self.rest.take().filter(|rest| !rest.is_end_stream())
    }

    /// From now on the request is not refused to make room for another.
    pub(super) fn stop_waiting(&self) {
        // If it was refused a moment ago, its bytes are only left out of the count.
        _ = self.ahead.as_ref().map(|ahead| ahead.share.set_waiter(None));
    }

    pub(super) fn is_end_stream(&self) -> bool {
        self.ahead.as_deref().is_none_or(Ahead::is_empty)
            && self.rest.as_ref().is_none_or(B::is_end_stream)
    }

    /// For a caller that holds `held` more bytes.
    pub(super) fn size_hint(&self, held: usize) -> SizeHint {
        let read = (held + self.ahead.as_ref().map_or(0, |ahead| ahead.length)) as u64;
        let rest = self.rest.as_ref().map_or(SizeHint::with_exact(0), B::size_hint);
        let mut hint = SizeHint::new();
        hint.set_lower(rest.lower().saturating_add(read));
        if let Some(upper) = rest.upper() {
            hint.set_upper(upper.saturating_add(read));
        }
        hint
    }
}

impl<B: Body<Data: From<Vec<u8>>> + Unpin> Source<B> {
    #[inline]
    pub(super) fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Next<B>> {
        let frame = self.ahead.as_mut().and_then(|ahead| ahead.pop());
        self.ahead.take_if(|ahead| ahead.is_empty());
        match &mut self.rest {
            Some(rest) if frame.is_none() => Pin::new(rest).poll_frame(cx),
            _ => Poll::Ready(frame),
        }
    }

    /// Reads what has arrived. `cx` is woken when more does, or the request is refused.
    pub(super) fn read_ahead(
        &mut self,
        sender: &Sender,
        cx: &mut Context<'_>,
    ) -> Result<(), HttpRefusal> {
        if let Some(ahead) = &self.ahead {
            ahead.share.set_waiter(Some(cx.waker().clone()))?;
        }
        for _ in 0..FRAMES_PER_POLL {
            let Some(rest) = &mut self.rest else { return Ok(()) };
            let Poll::Ready(frame) = Pin::new(rest).poll_frame(cx) else { return Ok(()) };
            if !matches!(&frame, Some(Ok(frame)) if frame.is_data()) {
                self.rest = None;
            }
            let Some(frame) = frame else { return Ok(()) };
            let share = || Box::new(Ahead::new(Share::new(sender, cx.waker())));
            let ahead = self.ahead.get_or_insert_with(share);
            match frame.map(Frame::into_data) {
                Ok(Ok(data)) => ahead.push(data)?,
                Ok(Err(other)) => other.into_trailers().map_or(Ok(()), |it| ahead.end_with(it))?,
                Err(error) => ahead.last = Some(Err(error)),
            }
        }
        cx.waker().wake_by_ref();
        Ok(())
    }
}

impl<E> Ahead<E> {
    const fn new(share: Share) -> Self {
        Self { chunks: VecDeque::new(), length: 0, last: None, share }
    }

    /// Keeps even data that does not fit, since the handler of a refused request may have passed the
    /// body to a task that reads on.
    fn push(&mut self, data: impl Buf) -> Result<(), HttpRefusal> {
        let bytes = data.remaining();
        let mut chunk = self.chunks.pop_back().unwrap_or_default();
        if chunk.len() >= MIN_CHUNK {
            self.chunks.push_back(core::mem::take(&mut chunk));
        }
        chunk.reserve_exact(bytes);
        chunk.put(data);
        self.chunks.push_back(chunk);
        self.length += bytes;
        self.share.grow(bytes)
    }

    fn end_with(&mut self, trailers: HeaderMap) -> Result<(), HttpRefusal> {
        let bytes = trailers.iter().map(|(name, value)| name.as_str().len() + value.len());
        let fits = self.share.grow(bytes.sum());
        self.last = Some(Ok(trailers));
        fits
    }

    fn pop<D: From<Vec<u8>>>(&mut self) -> Option<Result<Frame<D>, E>> {
        let Some(chunk) = self.chunks.pop_front() else {
            return self.last.take().map(|last| last.map(Frame::trailers));
        };
        self.length -= chunk.len();
        self.share.shrink(chunk.len());
        Some(Ok(Frame::data(chunk.into())))
    }

    fn is_empty(&self) -> bool {
        self.chunks.is_empty() && self.last.is_none()
    }
}

/// Reads `rest` and keeps nothing. Gives whether it reached the end, which for a long body it does
/// not try to.
pub(super) async fn discard<B: Body + Unpin>(rest: Option<B>) -> bool {
    let Some(mut rest) = rest else { return true };
    let mut discarded = 0_u64;
    poll_fn(move |cx| {
        for _ in 0..FRAMES_PER_POLL {
            if discarded.saturating_add(rest.size_hint().lower()) > MAX_DISCARDED {
                return Poll::Ready(false);
            }
            match ready!(Pin::new(&mut rest).poll_frame(cx)) {
                Some(Ok(frame)) => discarded += frame.data_ref().map_or(0, Buf::remaining) as u64,
                end => return Poll::Ready(end.is_none()),
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
