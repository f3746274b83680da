//! A waker that stays in a schedule while its sleeper's own waker changes.

use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::task::{Poll, Waker};
use std::sync::Arc;
use std::task::Wake;

use atomic_waker::AtomicWaker;

/// Lets a sleeper be polled without the schedule's lock.
#[derive(Default)]
pub(super) struct Bell {
    sleeper: AtomicWaker,
    rung: AtomicBool,
}

impl Bell {
    /// Registers before it looks, so that a ring in between is seen or wakes `waker`.
    pub(super) fn poll(&self, waker: &Waker) -> Poll<()> {
        self.sleeper.register(waker);
        if self.rung.load(Acquire) { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.rung.store(true, Release);
        self.sleeper.wake();
    }
}
