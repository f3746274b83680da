//! How a trusted limit grows between windows. A batch of slow work can take every permit, and the rest
//! of the batch cannot wait for a window to fill.

use super::Sample;
use super::history::History;

/// An answer ends the growth if its hold is above this many times the usual.
const CROWDED: f64 = 2.5;

/// The limit doubles once in each usual hold, but not more often than this.
const SHORTEST_DOUBLING: f64 = 0.05;
/// Silence means nothing until this many answers would usually have come, or until a patience has passed.
const UNHEARD: f64 = 4.0;

pub(super) struct Growth {
    /// When time last made the limit grow.
    grown: f64,
    /// `None` if nobody has waited since the last quick answer. A crowded answer uses the silence up.
    silent_since: Option<f64>,
}

impl Growth {
    pub(super) const fn new() -> Self {
        Self { grown: 0.0, silent_since: None }
    }

    /// Takes a timely answer, and tells whether it vouches for its crowd. Only a probe can, since a crowded
    /// backend has lucky requests too, but leaves no time for probes.
    #[inline]
    pub(super) fn hear(&mut self, history: &History, answer: &Sample, limit: f64) -> bool {
        if history.is_quick(answer.hold) {
            self.silent_since = None;
            return answer.crowd > limit;
        }
        let is_crowded = |work| answer.running >= limit && answer.hold > CROWDED * work;
        if history.usual.work().is_some_and(is_crowded) {
            self.silent_since = Some(f64::NEG_INFINITY);
        }
        false
    }

    /// The factor by which the limit grows for the time that has passed in silence.
    pub(super) fn take(&mut self, history: &History, waiting_since: f64, now: f64) -> f64 {
        let Some(work) = history.usual.work().filter(|_| !history.knows_little()) else {
            return 1.0;
        };
        let since = self.grown.max(waiting_since);
        let silent_since = *self.silent_since.get_or_insert(since);
        let usual_gap = history.usual.time / history.usual.timely;
        let until = silent_since + (UNHEARD * usual_gap).min(1.0);
        let doublings = (now.min(until) - since) / work.max(SHORTEST_DOUBLING);
        if doublings < 1.0 {
            return 1.0;
        }
        self.grown = now;
        doublings.exp2()
    }
}
