//! The way past a full bulkhead whose requests may be waiting for a slow upload.
//!
//! A handler may hold a lock or a pooled connection while it reads its upload. Once its permit has
//! gone back, new requests can take every permit and wait for that connection, while the upload waits
//! for a permit. No layer can see that cycle. It sees only a *jam*: a whole second in which no request
//! succeeds.
//!
//! Long jobs look the same. So an upload passes a jam only while fewer uploads have come back and run
//! than the bulkhead has permits. Slow uploads alone then never exceed the limit.

use alloc::sync::Arc;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use crate::Bulkhead;
use crate::time::Sleep;

const JAM: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Traffic {
    /// It wraps.
    successes: AtomicUsize,
    returned_uploads: AtomicUsize,
}

/// Counts an upload that runs again, with a permit or without.
pub(super) struct ReturnedUpload(Arc<Traffic>);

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

    /// For an upload that has a permit.
    pub(super) fn count_return(self: &Arc<Self>) -> ReturnedUpload {
        self.returned_uploads.fetch_add(1, Relaxed);
        ReturnedUpload(Arc::clone(self))
    }

    /// For an upload that would go on without a permit of `bulkhead`.
    pub(super) fn try_pass(self: &Arc<Self>, bulkhead: &Bulkhead) -> Option<ReturnedUpload> {
        let one_more = |count| (count < bulkhead.max_running()).then(|| count + 1);
        self.returned_uploads.fetch_update(Relaxed, Relaxed, one_more).ok()?;
        Some(ReturnedUpload(Arc::clone(self)))
    }
}

impl Drop for ReturnedUpload {
    fn drop(&mut self) {
        self.0.returned_uploads.fetch_sub(1, Relaxed);
    }
}
