//! Driving one future by parking the thread.

use core::cell::Cell;
use core::pin::pin;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::task::{Context, Poll, Waker};
use std::sync::Arc;
use std::task::Wake;
use std::thread::{self, Thread};

use crate::hooks::Blocking;
use crate::time;

/// `park` may return for no reason, and other code may use up its token, so wakes set a flag.
struct Parker {
    thread: Thread,
    woken: AtomicBool,
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.woken.store(true, Release);
        self.thread.unpark();
    }
}

std::thread_local! {
    /// Taken out while in use, so that a nested call makes a parker of its own.
    static IDLE: Cell<Option<(Arc<Parker>, Waker)>> = const { Cell::new(None) };
}

/// A runtime can neither refill its budget nor drive its timers on a thread that is parked here.
pub(super) fn block_on<F: Future>(future: F) -> F::Output {
    #[cfg(feature = "tokio")]
    let future = tokio::task::coop::unconstrained(future);
    time::in_real_time(|| park_between_polls(future))
}

fn park_between_polls<F: Future>(future: F) -> F::Output {
    // `try_with`, because a thread-local's destructor may block too.
    let (parker, waker) = IDLE.try_with(Cell::take).ok().flatten().unwrap_or_else(|| {
        let parker = Arc::new(Parker { thread: thread::current(), woken: AtomicBool::new(false) });
        (Arc::clone(&parker), Waker::from(parker))
    });
    let _blocking = Blocking::on(&waker);
    let mut future = pin!(future);
    let output = loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            break output;
        }
        while !parker.woken.swap(false, Acquire) {
            time::park();
        }
    };
    let _ = IDLE.try_with(|idle| idle.set(Some((parker, waker))));
    output
}
