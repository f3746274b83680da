//! What no live record can say: that a wait gave up, or that a primitive changed after the record
//! copied it. The [`notebook`](super::notebook) keeps each primitive's note for as long as it matters.

use std::boxed::Box;
use std::vec::Vec;

use super::{Departures, Entry, Peaks, Stamp, Subject};

#[derive(Clone, Default)]
pub(crate) struct Note {
    pub(crate) amendment: Option<Amendment>,
    pub(crate) give_ups: Vec<GiveUps>,
    pub(super) written_at: Stamp,
}

/// A primitive as it has been `since` its last change.
#[derive(Clone, Copy)]
pub(crate) struct Amendment {
    pub(crate) subject: Subject,
    pub(crate) since: Stamp,
    /// The totals from which a semaphore has shrunk.
    pub(crate) totals: Peaks<12>,
    /// When a holder last used up a permit.
    pub(crate) consumed_at: Stamp,
}

impl Amendment {
    /// For a primitive that has not changed since its records copied it.
    pub(crate) const fn none(subject: Subject) -> Self {
        Self { subject, since: Stamp::ORIGIN, totals: Peaks::NONE, consumed_at: Stamp::ORIGIN }
    }
}

/// A semaphore's loss of permits.
pub(super) struct Loss {
    pub(super) total_before: u64,
    pub(super) is_consumed: bool,
}

/// The waits from one line that have left one primitive with nothing. Those that asked for more than
/// a semaphore's total are counted apart.
#[derive(Clone, Copy)]
pub(crate) struct GiveUps {
    pub(crate) latest: Entry,
    pub(crate) departures: Departures,
    /// How much they asked for.
    pub(crate) sizes: Peaks<4>,
}

impl Note {
    /// It has room for the waits of one line.
    pub(super) fn blank() -> Box<Self> {
        Box::new(Self { give_ups: Vec::with_capacity(1), ..Self::default() })
    }

    pub(super) fn erase(&mut self) {
        self.amendment = None;
        self.give_ups.clear();
    }

    pub(super) fn amend(&mut self, subject: Subject, loss: Option<Loss>) {
        let now = Stamp::now();
        let amendment = self.amendment.get_or_insert_with(|| Amendment::none(subject));
        (amendment.subject, amendment.since, self.written_at) = (subject, now, now);
        if let Some(Loss { total_before, is_consumed }) = loss {
            amendment.totals.add(total_before, now);
            if is_consumed {
                amendment.consumed_at = now;
            }
        }
    }

    pub(super) fn gave_up(&mut self, wait: Entry) {
        let none = || GiveUps { latest: wait, departures: Departures::NONE, sizes: Peaks::NONE };
        let is_alike =
            |it: &Entry| it.site == wait.site && it.was_too_large() == wait.was_too_large();
        let index = self.give_ups.iter().position(|it| is_alike(&it.latest)).unwrap_or_else(|| {
            self.give_ups.reserve_exact(1);
            self.give_ups.push(none());
            self.give_ups.len() - 1
        });
        let give_ups = &mut self.give_ups[index];
        // The semaphore has outgrown all the earlier requests, so theirs was another shortage.
        if wait.was_too_large() && !give_ups.exceed(wait.subject) {
            *give_ups = none();
        }
        let now = Stamp::milestone();
        (give_ups.latest, self.written_at) = (wait, now);
        give_ups.departures.add(now);
        give_ups.sizes.add(wait.request.arg(), now);
    }

    /// Whether waits have given up that asked for more permits than the semaphore has now.
    pub(super) fn is_short(&self) -> bool {
        let amended = self.amendment.as_ref().map(|it| it.subject);
        self.give_ups.iter().any(|it| it.exceed(amended.unwrap_or(it.latest.subject)))
    }
}

impl GiveUps {
    fn exceed(&self, subject: Subject) -> bool {
        self.sizes.all().first().is_some_and(|largest| subject.lacks(largest.height))
    }
}
