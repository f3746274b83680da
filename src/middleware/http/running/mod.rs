//! An admitted request's permits, which a slow client must not keep from other clients.
//!
//! A *stall* is a time in which a request waits for its client: the handler for the request's body,
//! or the response to be asked for its next frame. Once stalls have used up the request's *grace*,
//! its shared permits go back. Its keys' permits stay.
//!
//! A handler gets no more of its upload until the request has queued for the permits again, or has
//! passed a [jam](super::jam). A response that has begun goes on without the permits. It could
//! not be refused, and the requests that have the permits may need something that it holds.
//!
//! The bodies only note their stalls in the [`Holder`]. [`Running`] does the waiting, in the response
//! future.

mod grace;
mod handler;
mod holder;
mod rejoin;

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use http::request::Parts;
use http::{Response, response};

use super::admit::Admission;
use super::limits::{Permits, Report};
use super::refusal::{QuotaReport, grpc, protocol};
use super::settings::{Refused, Settings};
use crate::middleware::boxed::SyncFuture;
pub use handler::HttpPermits;
use holder::Returned;
pub(super) use holder::{Holder, Presence};
use rejoin::{Need, Rejoined, rejoin};

/// Dropping it ends the request.
pub(crate) struct Running {
    holder: Arc<Holder>,
    settings: Arc<Settings>,
    /// The shared bulkheads whose permits the request needs, in order of rank.
    needs: Vec<Need>,
    wait: Option<SyncFuture<Rejoined>>,
    /// The head of a request whose upload can stall, and which can so be refused after all.
    head: Option<Box<Parts>>,
    has_passed_jam: bool,
}

// A panic leaves nothing in it half changed, and the settings are only read.
impl UnwindSafe for Running {}
impl RefUnwindSafe for Running {}

impl Running {
    pub(super) fn new(
        settings: &Arc<Settings>,
        admission: &Admission,
        mut permits: Permits,
    ) -> Self {
        let needs: Vec<_> =
            admission.comebacks().map(|(limit, comeback)| Need { limit, comeback }).collect();
        let bulkheads = needs.iter().map(|need| &need.comeback.bulkhead);
        let strictest = bulkheads.min_by_key(|it| it.grace()).cloned().or(permits.dry_run.take());
        let holder = Arc::new(Holder::new(permits, strictest));
        let settings = Arc::clone(settings);
        Self { holder, settings, needs, wait: None, head: None, has_passed_jam: false }
    }

    /// Gives what the request's body must tell of its stalls, if they matter.
    pub(super) fn watch_upload(&mut self, head: &Parts) -> Option<Arc<Holder>> {
        if !self.holder.times_stalls() {
            return None;
        }
        self.head = Some(Box::new(head.clone()));
        Some(Arc::clone(&self.holder))
    }

    /// Lets the handler take the permits along.
    pub(super) fn link(&self, head: &mut Parts) {
        handler::link(Arc::clone(&self.holder), &mut head.extensions);
    }

    /// Polls `handler`, and meanwhile gets the permits again whenever the upload needs them.
    pub(super) fn poll_handler<F: Future>(
        &mut self,
        mut handler: Pin<&mut F>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<F::Output, Refused>> {
        if self.head.is_none() {
            return handler.poll(cx).map(Ok);
        }
        loop {
            if self.holder.may_poll_handler() {
                if let Poll::Ready(output) = handler.as_mut().poll(cx) {
                    return Poll::Ready(Ok(output));
                }
            }
            if !self.holder.needs_permits(cx.waker())? {
                return Poll::Pending;
            }
            match ready!(self.poll_permits(cx)) {
                Ok((permits, returned)) => {
                    self.has_passed_jam |= matches!(returned, Returned::WithPass { .. });
                    self.holder.come_back(permits, returned);
                }
                Err(refused) => {
                    self.holder.refuse(refused);
                    return Poll::Ready(Err(refused));
                }
            }
        }
    }

    /// Answers a request that [`poll_handler`](Self::poll_handler) refused, and whose handler has
    /// been dropped.
    pub(super) fn refuse(
        mut self,
        refused: Refused,
        quota: Option<&QuotaReport>,
    ) -> impl Future<Output = Response<Vec<u8>>> + use<> {
        let head = self.head.take().expect("only a request with an upload is refused midway");
        let response = self.settings.answer(&head, refused, quota, None);
        // There is nothing to discard if the handler has dropped the body, or passed it on.
        let discard = self.holder.take_discard().unwrap_or_else(|| Box::pin(async { false }));
        protocol::after_body(*head, response, discard)
    }

    /// Gives the adaptive permits back, with the outcome. Gives what must last as long as the body.
    pub(super) fn respond(mut self: Box<Self>, head: &response::Parts) -> Option<Box<Self>> {
        let is_overload = self.settings.is_overload.as_ref().is_some_and(|signal| signal(head));
        self.wait = None;
        self.head = None;
        if !self.needs.is_empty() && head.status.as_u16() < 400 && !grpc::is_error(head) {
            self.settings.traffic.count_success();
        }
        self.holder.respond(if is_overload { Report::Overloaded } else { Report::Succeeded });
        self.settings.covers_body.then_some(self)
    }

    /// The response has given the server its head, or `bytes` to send.
    pub(super) fn give_frame(&self, bytes: usize) {
        self.holder.stall_download(bytes);
    }

    /// The server has asked for the next frame.
    pub(super) fn make_frame(&self) {
        self.holder.resume_download();
    }

    fn poll_permits(&mut self, cx: &mut Context<'_>) -> Poll<Rejoined> {
        let wait = self.wait.get_or_insert_with(|| {
            let settings = Arc::clone(&self.settings);
            SyncFuture::new(rejoin(settings, self.needs.clone(), self.has_passed_jam))
        });
        let permits = wait.poll(cx);
        match permits {
            Poll::Ready(_) => self.wait = None,
            Poll::Pending => self.holder.queue(),
        }
        permits
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // A permit that goes back must not be handed to this request's own wait.
        self.wait = None;
        self.holder.end();
    }
}
