//! A wait that is counted, however it ends.

use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;

use super::{Counted, Outcome, Tally};
use crate::{Acquire, Handle, Wait};

/// A wait that knows whether it has joined a queue. `Pending` does not tell, since a wait also
/// yields when its task is out of budget.
pub(crate) trait Queueing: Wait<Kept = ()> {
    /// Asked only after `Pending`.
    fn is_queued(self: Pin<&mut Self>) -> bool;
}

impl<H: Handle> Queueing for Acquire<H> {
    fn is_queued(self: Pin<&mut Self>) -> bool {
        self.has_joined()
    }
}

pin_project_lite::pin_project! {
    pub(crate) struct Metered<W> {
        // First, since its drop cannot unwind. The drop of the whole is then short enough to inline.
        tally: Tally,
        #[pin]
        wait: W,
    }
}

impl<W> Metered<W> {
    #[inline(always)]
    pub(crate) const fn new(tally: Tally, wait: W) -> Self {
        Self { tally, wait }
    }

    #[cfg(feature = "std")]
    #[inline]
    pub(crate) const fn inner_mut(&mut self) -> &mut W {
        &mut self.wait
    }
}

impl<W: Queueing<Output = Result<T, E>>, T, E> Future for Metered<W> {
    type Output = Result<Counted<T>, E>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        match this.wait.as_mut().poll(cx) {
            Poll::Ready(answer) => Poll::Ready(this.tally.settle(answer)),
            Poll::Pending => {
                if this.tally.is_open() && this.wait.is_queued() {
                    this.tally.queue();
                }
                Poll::Pending
            }
        }
    }
}

impl<W: Queueing<Output = Result<T, E>>, T, E> Wait for Metered<W> {
    type Kept = ();

    #[inline]
    fn poll_give_up(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<Self::Output, ()>> {
        let this = self.project();
        let ending = ready!(this.wait.poll_give_up(cx));
        if ending.is_err() {
            this.tally.end(Outcome::TimedOut);
        }
        Poll::Ready(ending.map(|answer| this.tally.settle(answer)))
    }
}

impl<W: Queueing<Output = Result<T, E>> + FusedFuture, T, E> FusedFuture for Metered<W> {
    fn is_terminated(&self) -> bool {
        self.wait.is_terminated()
    }
}

#[cfg(feature = "http")]
pin_project_lite::pin_project! {
    /// A layer's wait. The layer counts the outcome. The tally outlives the wait, since a layer may
    /// drop a wait in order to refuse its request.
    pub(crate) struct Timed<'a, F> {
        #[pin]
        pub(crate) wait: F,
        pub(crate) tally: &'a mut Tally,
    }
}

#[cfg(feature = "http")]
impl<F: Future> Future for Timed<'_, F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let answer = this.wait.poll(cx);
        match answer {
            Poll::Ready(_) => this.tally.go_on(),
            Poll::Pending => this.tally.queue(),
        }
        answer
    }
}
