//! A home for one wait after another.

use alloc::boxed::Box;
use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::FusedFuture;

/// Pins waits in one allocation, so that a stream of them can be `Unpin`.
#[derive(Debug)]
pub(super) struct WaitSlot<W>(Option<Pin<Box<W>>>);

impl<W: FusedFuture> WaitSlot<W> {
    pub(super) const fn new() -> Self {
        Self(None)
    }

    /// Polls the wait in progress, or else a new one from `start`.
    pub(super) fn poll(
        &mut self,
        cx: &mut Context<'_>,
        start: impl FnOnce() -> W,
    ) -> Poll<W::Output> {
        let wait = match &mut self.0 {
            Some(wait) => {
                if wait.is_terminated() {
                    wait.set(start());
                }
                wait
            }
            empty @ None => empty.insert(Box::pin(start())),
        };
        wait.as_mut().poll(cx)
    }
}

/// A place in a queue cannot be shared, so the clone starts empty.
impl<W> Clone for WaitSlot<W> {
    fn clone(&self) -> Self {
        Self(None)
    }
}
