//! The mark on a user's wait that says that its `Result` is its own way to fail.

use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::FusedFuture;

use super::{Wait, wait_methods};

pin_project_lite::pin_project! {
    /// The wait returned by [`Wait::fallible`]. Its output, cancel safety, fairness and panics are
    /// those of the inner wait.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct Fallible<W> {
        #[pin]
        wait: W,
    }
}

impl<W> Fallible<W> {
    pub(super) const fn new(wait: W) -> Self {
        Self { wait }
    }
}

impl<W: Wait> Future for Fallible<W> {
    type Output = W::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<W::Output> {
        self.project().wait.poll(cx)
    }
}

impl<W: Wait> Wait for Fallible<W> {
    type Kept = W::Kept;

    fn poll_give_up(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<W::Output, W::Kept>> {
        self.project().wait.poll_give_up(cx)
    }
}

impl<W: Wait + FusedFuture> FusedFuture for Fallible<W> {
    fn is_terminated(&self) -> bool {
        self.wait.is_terminated()
    }
}

wait_methods!(fallible impl[W: Wait] Fallible<W>);
