//! Finishing a step that a waker or a rule interrupts by panicking.

/// Runs `body`. If it panics, runs `cleanup` on the way out.
///
/// This needs no `catch_unwind`, and so no `std`. The price is that a second panic aborts.
#[inline]
pub fn on_unwind<R>(body: impl FnOnce() -> R, cleanup: impl FnOnce()) -> R {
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
pub fn finally(body: impl FnOnce(), last: impl Fn() + Copy) {
    on_unwind(body, last);
    last();
}

/// Wakes all of `wakers`, even if one of them panics.
#[cfg(feature = "std")]
pub fn wake_all(wakers: impl IntoIterator<Item = core::task::Waker>) {
    let wakers = core::cell::RefCell::new(wakers.into_iter());
    let wake_the_rest = || wakers.borrow_mut().by_ref().for_each(core::task::Waker::wake);
    on_unwind(wake_the_rest, wake_the_rest);
}
