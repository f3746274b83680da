//! Notices that an overload has ended because fewer requests come.
//!
//! The search cannot always see that. Its low limit keeps a line standing, and each step up lets that line
//! through as a burst, which looks like overload again.

use super::history::History;

/// Demand has fallen once it is below this share of its peak, and two standard errors besides.
const FALLEN: f64 = 0.7;
/// It must also be below this many times the usual, or a flood that ebbs a little would pass for calm.
const USUAL: f64 = 1.5;
/// It must be that low in so many patiences in a row. A limit that has room has no waiters by then.
const LOW_FOR: u32 = 2;

/// How many requests come in each patience of an overload.
pub(super) struct Demand {
    since: f64,
    requests: f64,
    peak: f64,
    low_for: u32,
}

impl Demand {
    pub(super) const fn new() -> Self {
        Self { since: f64::NEG_INFINITY, requests: 0.0, peak: 0.0, low_for: 0 }
    }

    #[inline]
    pub(super) fn count(&mut self) {
        self.requests += 1.0;
    }

    /// To be asked whenever a request has to wait.
    pub(super) fn has_fallen_at(&mut self, now: f64, history: &History) -> bool {
        let time = now - self.since;
        if time < 1.0 {
            return false;
        }
        let rate = self.requests / time;
        let has_dropped = rate + 2.0 * (rate + self.peak).sqrt() < FALLEN * self.peak;
        let is_usual =
            !history.is_young() && rate * history.usual.time < USUAL * history.usual.starts;
        // After a whole patience with no waiter, this one may be the first of the next burst.
        let is_low = time < 2.0 && has_dropped && is_usual;
        self.low_for = if is_low { self.low_for + 1 } else { 0 };
        self.peak = self.peak.max(rate);
        self.since = now;
        self.requests = 0.0;
        self.low_for >= LOW_FOR
    }
}
