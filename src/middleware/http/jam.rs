//! The way past full bulkheads whose requests may be waiting for a slow upload.
//!
//! A handler may hold a lock or a pooled connection while it reads its upload. Once its permits have
//! gone back, other requests can take every permit and wait for that connection, while the upload
//! waits for a permit. No layer can see that cycle. It sees only a *jam*: a whole second in which no
//! request succeeds.
//!
//! Long jobs look the same, so there are only as many *passes* as permits. A slow upload that has all
//! come takes a pass even if it has its permits. So where every job follows a slow upload, no pass is
//! left to exceed the limit with.

use alloc::sync::Arc;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use crate::time::Sleep;

const JAM: Duration = Duration::from_secs(1);

/// What moves through a layer's shared bulkheads.
#[derive(Default)]
pub(super) struct Traffic {
    /// It wraps.
    successes: AtomicUsize,
    passes: AtomicUsize,
}

pub(super) struct Pass(Arc<Traffic>);

impl Traffic {
    pub(super) fn count_success(&self) {
        self.successes.fetch_add(1, Relaxed);
    }

    pub(super) async fn wait_for_jam(&self) {
        loop {
            let before = self.successes.load(Relaxed);
            Sleep::after(JAM).await;
            if self.successes.load(Relaxed) == before {
                return;
            }
        }
    }

    /// Takes a pass, however many are out.
    pub(super) fn take_pass(self: &Arc<Self>) -> Pass {
        self.passes.fetch_add(1, Relaxed);
        Pass(Arc::clone(self))
    }

    /// Takes a pass, if fewer than `limit` are out.
    pub(super) fn try_take_pass(self: &Arc<Self>, limit: usize) -> Option<Pass> {
        let one_more = |passes| (passes < limit).then(|| passes + 1);
        self.passes.fetch_update(Relaxed, Relaxed, one_more).ok()?;
        Some(Pass(Arc::clone(self)))
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        self.0.passes.fetch_sub(1, Relaxed);
    }
}
