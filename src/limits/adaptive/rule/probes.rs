//! When a request may pass the limit. The permits may be held by long polls or by a backend that has
//! stalled, and only a request can tell which.

use super::Sample;

/// The wait before a first probe.
const FIRST: f64 = 0.1;
/// It is also at least this many of the usual gaps between two answers, or probes would swamp a tiny backend.
const GAPS: f64 = 4.0;
/// Until something succeeds, each probe waits this many times as long as the one before.
const BACKOFF: f64 = 1.2;

pub(super) struct Probes {
    /// The next probe passes once nothing has started for this long.
    wait: f64,
}

impl Probes {
    pub(super) const fn new() -> Self {
        Self { wait: FIRST }
    }

    pub(super) fn is_due(&self, idle: f64) -> bool {
        idle >= self.wait
    }

    pub(super) fn count(&mut self) {
        self.wait *= BACKOFF;
    }

    #[inline]
    pub(super) fn reset(&mut self, answer: &Sample) {
        self.wait = FIRST.max(GAPS * answer.hold / answer.crowd);
    }
}
