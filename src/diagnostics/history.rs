//! How a semaphore's total has changed, and what was asked of it in vain.

use core::time::Duration;
use std::vec::Vec;

use super::Want;
use super::obstacles::weight;
use crate::trace::{Amendment, GiveUps, Peak, Stamp};

/// What the notes say of a semaphore's past. What they do not mention happened long ago.
#[derive(Clone, Debug)]
pub(super) struct History {
    now: Stamp,
    pub(super) changed_at: Stamp,
    /// When a holder last used up a permit.
    pub(super) consumed_at: Stamp,
    /// The totals from which it has shrunk.
    totals: Vec<Peak>,
    /// The requests for more than its present total that have given up.
    too_large: Vec<Peak>,
}

impl History {
    pub(super) const NONE: Self = Self {
        now: Stamp::ORIGIN,
        changed_at: Stamp::ORIGIN,
        consumed_at: Stamp::ORIGIN,
        totals: Vec::new(),
        too_large: Vec::new(),
    };

    pub(super) fn new(latest: &Amendment, give_ups: &[GiveUps], now: Stamp) -> Self {
        let sizes = give_ups.iter().flat_map(|waits| waits.sizes.all());
        Self {
            now,
            changed_at: latest.since,
            consumed_at: latest.consumed_at,
            totals: latest.totals.all().to_vec(),
            too_large: sizes.filter(|it| it.height > latest.subject.permits()).copied().collect(),
        }
    }

    pub(super) fn age_of(&self, moment: Stamp) -> Duration {
        self.now.since(moment)
    }

    /// When it last had enough for `want`, which it now lacks.
    pub(super) fn last_had(&self, want: Want) -> Stamp {
        let enough = self.totals.iter().rfind(|total| total.height >= weight(want));
        enough.map_or(Stamp::ORIGIN, |total| total.at)
    }

    /// What was asked for that it now lacks, and when such a request last gave up.
    pub(super) fn too_large(&self) -> impl Iterator<Item = (Want, Stamp)> {
        self.too_large.iter().map(|size| (Want::Permits(size.height), size.at))
    }
}
