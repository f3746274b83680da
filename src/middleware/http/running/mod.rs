//! An admitted request's permits, which a slow client must not keep from other clients.
//!
//! A *stall* is a time in which a request waits for its client: the handler for the request's body,
//! or the response to be asked for its next frame. Once stalls have used up the request's *grace*,
//! its shared permits go back. When no stall is left, the request queues for them again before it
//! goes on. Its keys' permits stay.
//!
//! The bodies only note their stalls in the [`Holder`]. [`Running`] does all the waiting, first in
//! the response future and then in the response's body.

mod grace;
mod handler;
mod holder;

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::time::Duration;

use http::request::Parts;
use http::{Response, response};

use super::admit::Admission;
use super::deadline::Deadline;
use super::limits::{Comeback, Permits, Rank, Report};
use super::refusal::{HttpRefusal, QuotaReport, protocol};
use super::settings::{Refused, Settings};
use crate::middleware::boxed::SyncFuture;
pub use handler::HttpPermits;
pub(super) use holder::{Holder, Presence};

/// What a response's head counts for. A request whose upload has used up its grace must not have to
/// queue again just to hand over its answer.
const HEAD_BYTES: usize = 256 << 10;

/// Dropping it ends the request.
pub(crate) struct Running {
    holder: Arc<Holder>,
    settings: Arc<Settings>,
    /// The shared bulkheads whose permits the request needs, in order of rank.
    needs: Vec<Need>,
    wait: Option<SyncFuture<Result<Permits, Refused>>>,
    /// The head of a request whose upload can stall, and which can so be refused after all.
    head: Option<Box<Parts>>,
}

// A panic leaves nothing in it half changed, and the settings are only read.
impl UnwindSafe for Running {}
impl RefUnwindSafe for Running {}

#[derive(Clone)]
struct Need {
    limit: usize,
    rank: Rank,
    comeback: Comeback,
}

impl Running {
    pub(super) fn new(settings: &Arc<Settings>, admission: &Admission, permits: Permits) -> Self {
        let needs: Vec<_> = admission
            .comebacks()
            .map(|(entry, comeback)| Need { limit: entry.limit, rank: entry.rank, comeback })
            .collect();
        let strictest =
            needs.iter().map(|need| &need.comeback.bulkhead).min_by_key(|it| it.grace());
        let holder = Arc::new(Holder::new(permits, strictest.cloned()));
        Self { holder, settings: Arc::clone(settings), needs, wait: None, head: None }
    }

    /// Gives what the request's body must tell of its stalls, if they matter.
    pub(super) fn watch_upload(&mut self, head: &Parts) -> Option<Arc<Holder>> {
        if self.needs.is_empty() {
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
            match ready!(self.poll_permits(self.settings.timeout, cx)) {
                Ok(permits) => self.holder.come_back(permits),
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
        self.needs.retain(|need| need.rank != Rank::AdaptivePermit);
        self.holder.respond(if is_overload { Report::Overloaded } else { Report::Succeeded });
        self.settings.covers_body.then_some(self)
    }

    pub(super) fn give_head(&self) {
        self.give_frame(HEAD_BYTES);
    }

    /// The response has given the server `bytes` to send.
    pub(super) fn give_frame(&self, bytes: usize) {
        if !self.needs.is_empty() {
            self.holder.stall_download(bytes);
        }
    }

    /// Ready once the response may make its next frame.
    pub(super) fn poll_next_frame(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.needs.is_empty() {
            return Poll::Ready(());
        }
        self.holder.resume_download();
        if self.wait.is_some() || matches!(self.holder.needs_permits(cx.waker()), Ok(true)) {
            // A response that has begun cannot be refused, and is never cut short.
            let permits = ready!(self.poll_permits(Duration::MAX, cx));
            self.holder.come_back(permits.unwrap_or_default());
        }
        Poll::Ready(())
    }

    fn poll_permits(
        &mut self,
        timeout: Duration,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Permits, Refused>> {
        let wait = self.wait.get_or_insert_with(|| {
            SyncFuture::new(rejoin(Arc::clone(&self.settings), self.needs.clone(), timeout))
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

async fn rejoin(
    settings: Arc<Settings>,
    needs: Vec<Need>,
    timeout: Duration,
) -> Result<Permits, Refused> {
    let mut deadline = Deadline::new(&settings.shared.closed, timeout);
    let mut permits = Permits::default();
    for Need { limit, comeback, .. } in needs {
        match deadline.bound(comeback.bulkhead.rejoin(comeback.claim)).await {
            Ok(permit) => permits.add(permit),
            // Closing lets the requests that have been admitted finish.
            Err(HttpRefusal::Closed) => {}
            Err(refusal) => return Err(Refused { refusal, limit: Some(limit) }),
        }
    }
    Ok(permits)
}
