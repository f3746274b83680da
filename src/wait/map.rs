//! A wait with another output.

use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;

use super::{Wait, wait_methods};

pin_project_lite::pin_project! {
    /// The wait returned by [`Wait::map_output`].
    ///
    /// Its cancel safety, fairness and panics are those of the inner wait.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct MapOutput<W, F> {
        #[pin]
        wait: W,
        // `None` once the wait is over.
        map: Option<F>,
    }
}

impl<W, F> MapOutput<W, F> {
    pub(super) const fn new(wait: W, map: F) -> Self {
        Self { wait, map: Some(map) }
    }
}

fn take<F>(map: &mut Option<F>) -> F {
    map.take().expect("a wait was polled after it had finished")
}

impl<W: Wait, T, F: FnOnce(W::Output) -> T> Future for MapOutput<W, F> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let this = self.project();
        let output = ready!(this.wait.poll(cx));
        Poll::Ready(take(this.map)(output))
    }
}

impl<W: Wait, T, F: FnOnce(W::Output) -> T> Wait for MapOutput<W, F> {
    type Kept = W::Kept;

    fn poll_give_up(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T, W::Kept>> {
        let this = self.project();
        let result = ready!(this.wait.poll_give_up(cx));
        Poll::Ready(result.map(take(this.map)))
    }
}

impl<W: Wait, T, F: FnOnce(W::Output) -> T> FusedFuture for MapOutput<W, F> {
    fn is_terminated(&self) -> bool {
        self.map.is_none()
    }
}

wait_methods!(plain impl[W: Wait, T, F: FnOnce(W::Output) -> T] MapOutput<W, F>);
