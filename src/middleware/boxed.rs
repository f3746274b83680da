//! Futures whose types are hidden.

use alloc::boxed::Box;
use core::pin::Pin;
use core::task::{Context, Poll};
use std::sync::{Mutex, PoisonError};

pub(super) type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A [`BoxFuture`] that leaves its owner `Sync`, as a service or a body must be. The mutex is never
/// locked.
pub(super) struct SyncFuture<T>(Mutex<BoxFuture<'static, T>>);

impl<T> SyncFuture<T> {
    pub(super) fn new(future: impl Future<Output = T> + Send + 'static) -> Self {
        Self(Mutex::new(Box::pin(future)))
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<T> {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner).as_mut().poll(cx)
    }
}
