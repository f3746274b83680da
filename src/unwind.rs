//! Going on after a waker, a rule or a clock has panicked.

/// Runs `body`. If it panics, runs `cleanup` on the way out.
///
/// This needs no `catch_unwind`, and so no `std`. The price is that a second panic aborts.
#[inline]
pub(crate) fn on_unwind<R>(body: impl FnOnce() -> R, cleanup: impl FnOnce()) -> R {
    struct Armed<F: FnOnce()>(Option<F>);

    impl<F: FnOnce()> Drop for Armed<F> {
        #[inline]
        fn drop(&mut self) {
            if let Some(cleanup) = self.0.take() {
                cleanup();
            }
        }
    }

    let armed = Armed(Some(cleanup));
    let result = body();
    // Forgotten, not disarmed, so that the usual path has no drop to call. Cleanups only borrow.
    core::mem::forget(armed);
    result
}

/// Runs `body` and then `last`, whether or not `body` panics.
#[inline]
pub(crate) fn finally(body: impl FnOnce(), last: impl Fn() + Copy) {
    on_unwind(body, last);
    last();
}

/// Wakes all of `wakers`, even if one of them panics.
#[cfg(feature = "std")]
pub(crate) fn wake_all(wakers: impl IntoIterator<Item = core::task::Waker>) {
    let wakers = core::cell::RefCell::new(wakers.into_iter());
    let wake_the_rest = || wakers.borrow_mut().by_ref().for_each(core::task::Waker::wake);
    on_unwind(wake_the_rest, wake_the_rest);
}

/// Locks `mutex` even if it is poisoned. No panic under one of this crate's locks leaves anything
/// half changed.
#[cfg(feature = "std")]
#[inline]
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
