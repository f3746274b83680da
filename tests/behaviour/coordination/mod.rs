//! Latches, barriers, notifications and once cells.

mod auto_traits;
mod barrier;
mod cyclic_barrier;
mod every_wait;
mod gates;
mod latches;
mod notify;
mod once;
mod phaser;
mod threads;
mod watermark;

use std::sync::Arc;
use std::task::{Wake, Waker};

/// A waker that runs `job` when it is woken.
fn on_wake(job: impl Fn() + Send + Sync + 'static) -> Waker {
    struct OnWake<F>(F);

    impl<F: Fn()> Wake for OnWake<F> {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }

    Arc::new(OnWake(job)).into()
}

/// More waiters than the queue wakes in one batch.
const CROWD: usize = 70;
