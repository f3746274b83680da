//! What a user chooses.

use core::time::Duration;

/// It is kept outside the bulkhead's lock, so that the methods that set it can be `const`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    /// How long callers wait for an answer. Never zero.
    pub(super) patience: Duration,
    /// The limit is this at first, as far as `min_limit` and `max_limit` allow.
    pub(super) first_limit: usize,
    /// At least one.
    pub(super) min_limit: usize,
    /// At least `min_limit`.
    pub(super) max_limit: usize,
    pub(super) max_waiting: usize,
}

impl Settings {
    pub(super) const fn new(patience: Duration) -> Self {
        Self { patience, first_limit: 16, min_limit: 1, max_limit: 20_000, max_waiting: 4096 }
    }

    #[inline]
    pub(super) fn in_patiences(&self, time: Duration) -> f64 {
        time.as_secs_f64() / self.patience.as_secs_f64()
    }
}
