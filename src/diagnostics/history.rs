//! How a semaphore's total has changed, and what was asked of it in vain.

use core::time::Duration;
use std::vec::Vec;

use super::Want;
use super::obstacles::weight;
use crate::hooks::{Amendment, GiveUps, Peak, Stamp};

/// What the notes say of a semaphore's past. What they do not mention happened long ago.
#[derive(Clone, Debug)]
pub(super) struct History {
    now: Stamp,
    pub(super) changed_at: Stamp,
    /// When a holder last used up a permit.
    pub(super) consumed_at: Stamp,
    /// The totals from which it has shrunk.
    totals: Vec<Peak>,
    /// The sizes of the requests that have given up.
    gave_up: Vec<Peak>,
}

impl History {
    pub(super) const NONE: Self = Self {
        now: Stamp::ORIGIN,
        changed_at: Stamp::ORIGIN,
        consumed_at: Stamp::ORIGIN,
        totals: Vec::new(),
        gave_up: Vec::new(),
    };

    pub(super) fn new(latest: &Amendment, give_ups: &[GiveUps], now: Stamp) -> Self {
        Self {
            now,
            changed_at: latest.since,
            consumed_at: latest.consumed_at,
            totals: latest.totals.all().to_vec(),
            gave_up: give_ups.iter().flat_map(|waits| waits.sizes.all()).copied().collect(),
        }
    }

    pub(super) fn is_within(&self, duration: Duration, moment: Stamp) -> bool {
        self.now.since(moment) < duration
    }

    /// When it last had enough for `want`, which it now lacks.
    pub(super) fn last_had(&self, want: Want) -> Stamp {
        let enough = self.totals.iter().rfind(|total| total.height >= weight(want));
        enough.map_or(Stamp::ORIGIN, |total| total.at)
    }

    pub(super) fn lacked_for(&self, want: Want) -> Duration {
        self.now.since(self.last_had(want))
    }

    pub(super) fn shrunk_at(&self) -> Stamp {
        self.totals.last().map_or(Stamp::ORIGIN, |total| total.at)
    }

    /// What was asked for in vain, and when a request of that size last gave up.
    pub(super) fn gave_up(&self) -> impl Iterator<Item = (Want, Stamp)> {
        self.gave_up.iter().map(|size| (Want::Permits(size.height), size.at))
    }
}
