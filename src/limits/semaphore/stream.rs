//! Permits for code that polls by hand.

use alloc::sync::Arc;
use core::pin::Pin;
use core::task::{Context, Poll};
use core::{fmt, mem};

use futures_core::Stream;

use super::permit::Permit;
use super::{OwnedSemaphoreAcquire, OwnedSemaphorePermit, Semaphore};
use crate::hooks::Site;
use crate::wait::WaitSlot;

impl Semaphore {
    /// A stream of single permits, which ends when the semaphore is closed.
    #[inline]
    #[track_caller]
    pub fn permits(self: Arc<Self>) -> PermitStream {
        PermitStream { semaphore: self, slot: WaitSlot::new(), wanted: 1, site: Site::caller() }
    }
}

/// The stream returned by [`Semaphore::permits`].
///
/// ```
/// use futures::StreamExt;
/// use std::sync::Arc;
///
/// # futures::executor::block_on(async {
/// let mut permits = Arc::new(aqs::Semaphore::new(1)).permits();
/// let permit = permits.next().await.unwrap();
/// permit.semaphore().close();
/// assert!(permits.next().await.is_none());
/// # });
/// ```
///
/// The stream is `Unpin`, because it keeps its wait in a box that it reuses. A clone uses the same
/// semaphore, but does not share the stream's place in the queue.
///
/// It stands in for `tokio_util`'s `PollSemaphore`. Reach `close`, `add_permits` and the like
/// through [`semaphore`](Self::semaphore).
///
/// # Cancel safety
///
/// Dropping the future of `next()` does not leave the queue. The stream keeps its place, and then
/// the permit that it is handed, until the stream is polled again or dropped. Under
/// [`Leased`](crate::Fairness::Leased), others may pass a stream that is not being polled. Dropping
/// the stream loses no permit.
///
/// # Fairness
///
/// As [`Semaphore::acquire_many`]. The stream joins the back of the queue for each permit.
///
/// # Panics
///
/// Only if [`poll_acquire_many`](Self::poll_acquire_many) asks for more than
/// [`Semaphore::MAX_PERMITS`]. The stream can be polled again after it has ended.
#[derive(Clone)]
#[must_use = "a stream does nothing until it is polled"]
pub struct PermitStream {
    semaphore: Arc<Semaphore>,
    slot: WaitSlot<OwnedSemaphoreAcquire>,
    /// What the wait in `slot` is for.
    wanted: u32,
    /// A stream's polls come from combinators, so its waits go by the call that made it.
    site: Site,
}

impl PermitStream {
    /// Polls for the next permit, and gives `None` once the semaphore is closed.
    pub fn poll_acquire(&mut self, cx: &mut Context<'_>) -> Poll<Option<OwnedSemaphorePermit>> {
        self.poll_acquire_many(cx, 1)
    }

    /// As [`poll_acquire`](Self::poll_acquire), for `permits` at once.
    ///
    /// If the previous poll is still pending and asked for a different number, the stream loses its
    /// place in the queue.
    ///
    /// # Panics
    ///
    /// As [`Semaphore::acquire_many`].
    #[track_caller]
    pub fn poll_acquire_many(
        &mut self,
        cx: &mut Context<'_>,
        permits: u32,
    ) -> Poll<Option<OwnedSemaphorePermit>> {
        if mem::replace(&mut self.wanted, permits) != permits {
            self.slot = WaitSlot::new();
        }
        let start = || OwnedSemaphoreAcquire {
            wait: Permit::acquire(self.site, Arc::clone(&self.semaphore), permits),
        };
        self.slot.poll(cx, start).map(Result::ok)
    }

    /// The semaphore that the permits come from.
    pub fn semaphore(&self) -> &Arc<Semaphore> {
        &self.semaphore
    }
}

impl fmt::Debug for PermitStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PermitStream")
            .field("semaphore", &self.semaphore)
            .field("slot", &self.slot)
            .field("wanted", &self.wanted)
            .finish()
    }
}

impl Stream for PermitStream {
    type Item = OwnedSemaphorePermit;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_acquire(cx)
    }
}
