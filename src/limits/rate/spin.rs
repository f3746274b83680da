//! The lock around the bucket.

use core::panic::RefUnwindSafe;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::shim::{AtomicU8, Backoff, UnsafeCell, const_outside_loom};

const FREE: u8 = 0;
const HELD: u8 = 1;

/// Guards a few multiplications, and never foreign code. Nobody has to be woken, so unlocking is a
/// plain store, where a mutex needs a second read-modify-write.
pub(crate) struct SpinLock<T> {
    flag: AtomicU8,
    value: UnsafeCell<T>,
}

// SAFETY: `with` lends the value to one thread at a time.
unsafe impl<T: Send> Sync for SpinLock<T> {}

// No step panics halfway.
impl<T> RefUnwindSafe for SpinLock<T> {}

struct Unlock<'a>(&'a AtomicU8);

impl Drop for Unlock<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(FREE, Release);
    }
}

impl<T> SpinLock<T> {
    const_outside_loom! {
        pub(super) const fn new(value: T) -> Self {
            Self { flag: AtomicU8::new(FREE), value: UnsafeCell::new(value) }
        }
    }

    #[inline]
    pub(crate) fn with<R>(&self, step: impl FnOnce(&mut T) -> R) -> R {
        if !self.try_lock() {
            self.lock_contended();
        }
        let _unlock = Unlock(&self.flag);
        // SAFETY: this thread made the flag `HELD`, and it stays so until `step` is over.
        self.value.with_mut(|value| step(unsafe { &mut *value }))
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.flag.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok()
    }

    /// The pauses grow into sleeps, so a holder that was descheduled gets to run.
    #[cold]
    fn lock_contended(&self) {
        let mut backoff = Backoff::default();
        while self.flag.load(Relaxed) == HELD || !self.try_lock() {
            backoff.pause();
        }
    }
}
