//! Waits that ended with nothing.

use core::fmt;
use core::panic::Location;
use core::time::Duration;

use super::text::{Age, SourceLine};
use super::want::Want;
use crate::hooks::{Departures, GiveUps, Kind, Run, Stamp, Who};

/// The waits from one line that timed out, or were dropped, before their turn came.
///
/// ```
/// use std::time::Duration;
///
/// let mutex = aqs::Mutex::new(());
/// let _guard = mutex.lock().block();
/// for _ in 0..3 {
///     assert!(mutex.lock().timeout(Duration::from_millis(50)).block().is_err());
/// }
///
/// let snapshot = aqs::diagnostics::snapshot();
/// assert_eq!(snapshot.primitives()[0].gave_up()[0].count(), 3);
/// ```
#[derive(Clone, Debug)]
pub struct GaveUp {
    location: &'static Location<'static>,
    want: Want,
    pub(super) are_too_large: bool,
    /// Whose wait was the last to give up.
    pub(super) who: Who,
    all: Departures,
    counted: Run,
    now: Stamp,
}

impl GaveUp {
    /// Those of `waits` that came after `moment`, if any did.
    pub(super) fn new(kind: Kind, waits: &GiveUps, moment: Stamp, now: Stamp) -> Option<Self> {
        Some(Self {
            counted: waits.departures.after(moment)?,
            location: waits.site.0,
            want: Want::of(kind, waits.request),
            are_too_large: waits.are_too_large,
            who: waits.who,
            all: waits.departures.clone(),
            now,
        })
    }

    pub(super) fn after(&self, moment: Stamp) -> Option<Self> {
        Some(Self { counted: self.all.after(moment)?, ..self.clone() })
    }

    /// How many waits gave up since the holds that it is listed with began.
    ///
    /// The count is never too high. It can be too low if waits from this line were already giving
    /// up before then.
    pub fn count(&self) -> u64 {
        self.counted.count
    }

    /// The call that asked.
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }

    /// What the last of these waits asked for.
    pub fn want(&self) -> Want {
        self.want
    }

    /// How long before the snapshot the last of these waits gave up.
    pub fn age(&self) -> Duration {
        self.now.since(self.counted.last)
    }

    pub(super) fn age_of_first(&self) -> Duration {
        self.now.since(self.counted.first)
    }

    /// As [`age_of_first`](Self::age_of_first), but not across a `pause`.
    pub(super) fn age_of_streak(&self, pause: Duration) -> Duration {
        self.now.since(self.all.resumed_after(pause).unwrap_or(self.counted.first))
    }
}

impl fmt::Display for GaveUp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let want = self.want;
        let location = SourceLine(self.location);
        let age = Age(self.age());
        match self.count() {
            1 => write!(f, "1 wait for {want} gave up, {age} ago, at {location}"),
            count => {
                write!(f, "{count} waits for {want} gave up, the last {age} ago, at {location}")
            }
        }
    }
}
