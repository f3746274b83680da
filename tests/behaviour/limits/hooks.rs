//! Wakers that do more than wake.

use std::sync::Arc;
use std::task::{Wake, Waker};

use crate::common::Probe;

struct Hook<F>(F);

impl<F: Fn()> Wake for Hook<F> {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

/// Queues `future` with a waker that runs `hook`.
#[track_caller]
pub fn queue_hooked<F: Future>(future: F, hook: impl Fn() + Send + Sync + 'static) -> Probe<F> {
    let mut probe = Probe::new(future);
    assert!(probe.poll_with(&Waker::from(Arc::new(Hook(hook)))).is_pending());
    probe
}

#[track_caller]
pub fn queue_panicking<F: Future>(future: F) -> Probe<F> {
    queue_hooked(future, || panic!("a bad waker"))
}
