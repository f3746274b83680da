//! A limit, under the name that a layer knows it by.

use alloc::sync::Arc;

use super::meter::Meter;
use super::series::Series;
use super::tally::{InUse, Tally};
use crate::meter::{Measured, Outcome, SharedLimit, Size};

/// Reports the requests that a layer takes through one limit.
#[derive(Clone)]
pub(crate) struct Alias {
    limit: SharedLimit,
    /// `None` if the name is the limit's own, so that the limit's size is not shown twice.
    meter: Option<Arc<Meter>>,
}

/// Stands for a limit that tells nothing of itself.
struct Opaque(Meter);

impl Measured for Opaque {
    fn meter(&self) -> &Meter {
        &self.0
    }

    fn size(&self) -> Size {
        Size::Unknown
    }
}

impl Alias {
    pub(crate) fn new(limit: Option<SharedLimit>, name: &str) -> Self {
        let limit = limit.unwrap_or_else(|| Arc::new(Opaque(Meter::unnamed())));
        let mut alias = Self { limit, meter: None };
        alias.rename(name);
        alias
    }

    pub(crate) fn rename(&mut self, name: &str) {
        let is_own = self.limit.meter().name() == Some(name);
        self.meter = (!is_own).then(|| Arc::new(Meter::named(name)));
    }

    #[inline]
    fn series(&self) -> Option<&Arc<Series>> {
        self.meter.as_deref().unwrap_or_else(|| self.limit.meter()).series(&*self.limit)
    }

    /// Makes its series appear.
    pub(crate) fn register(&self) {
        self.series();
    }

    pub(crate) fn count(&self, outcome: Outcome) {
        if let Some(series) = self.series() {
            series.count(outcome);
        }
    }

    /// For a request that is about to wait.
    pub(crate) fn tally(&self) -> Tally {
        self.series().map_or(Tally::uncounted(), Tally::of)
    }

    /// Counts one permit as held.
    pub(crate) fn in_use(&self) -> Option<InUse> {
        self.series().map(|series| InUse::begin(series, 1))
    }
}
