//! A lazy static for which no thread waits.

use core::marker::PhantomData;
use core::ptr;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::boxed::Box;

/// Every thread that finds it empty makes a value, and the first to finish wins. With a `OnceLock`,
/// the child of a `fork` could wait for ever for a thread that it does not have.
///
/// **Leaked:** the pointer is null, or came from a `Box` that is never freed or written again.
pub(super) struct Racy<T: 'static>(AtomicPtr<T>, PhantomData<&'static T>);

impl<T: Sync> Racy<T> {
    pub(super) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }

    #[inline]
    pub(super) fn get(&self) -> Option<&'static T> {
        // SAFETY: by *Leaked*; and the load acquires what `init` released.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    #[inline]
    pub(super) fn get_or_init(&self, make: impl FnOnce() -> T) -> &'static T {
        self.get().unwrap_or_else(|| self.init(make))
    }

    /// Leaks the value, and is empty again.
    #[allow(dead_code, reason = "not every platform can fork")]
    pub(super) fn abandon(&self) {
        self.0.store(ptr::null_mut(), Relaxed);
    }

    #[cold]
    fn init(&self, make: impl FnOnce() -> T) -> &'static T {
        let ours = Box::into_raw(Box::new(make()));
        let winner = match self.0.compare_exchange(ptr::null_mut(), ours, AcqRel, Acquire) {
            Ok(_) => ours,
            Err(theirs) => {
                // SAFETY: it was never stored, so it is still this thread's own `Box`.
                drop(unsafe { Box::from_raw(ours) });
                theirs
            }
        };
        // SAFETY: it was stored and is not null, so *Leaked* holds of it.
        unsafe { &*winner }
    }
}
