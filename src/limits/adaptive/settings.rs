//! What a user chooses.

use core::time::Duration;

/// It is kept outside the bulkhead's lock, so that the methods that set it can be `const`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    /// How long callers wait for an answer. Never zero.
    pub(super) patience: Duration,
    /// Spares each report its divisions.
    patiences_per_second: f64,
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
        let patiences_per_second = 1.0 / patience.as_secs_f64();
        Self {
            patience,
            patiences_per_second,
            first_limit: 16,
            min_limit: 1,
            max_limit: 20_000,
            max_waiting: 4096,
        }
    }

    #[inline]
    pub(super) fn in_patiences(&self, time: Duration) -> f64 {
        let seconds = time.as_secs() as f64 + f64::from(time.subsec_nanos()) * 1e-9;
        seconds * self.patiences_per_second
    }
}
