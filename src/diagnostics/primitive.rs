//! One primitive with its holders and waiters, and how that prints.

use core::fmt;
use core::panic::Location;
use core::time::Duration;
use std::collections::HashMap;
use std::format;
use std::string::String;
use std::vec::Vec;

use super::history::History;
use super::obstacles::weight;
use super::text::Origin;
use super::{GaveUp, Party, Want};
use crate::hooks::{Amendment, Flag, GiveUps, Progress, Role, Stamp, Subject, Tags};

/// So many alike print as one line with a count.
const CROWD: usize = 4;

/// A lock, semaphore or other primitive that is held or waited for.
///
/// ```
/// let mutex = aqs::Mutex::new(());
/// let _guard = mutex.try_lock().unwrap();
///
/// let snapshot = aqs::diagnostics::snapshot();
/// let [primitive] = snapshot.primitives() else { panic!() };
/// assert_eq!(primitive.kind(), "Mutex");
/// assert_eq!((primitive.holders().len(), primitive.waiters().len()), (1, 0));
/// ```
#[derive(Clone, Debug)]
pub struct Primitive {
    id: u64,
    origin: Origin,
    pub(super) tags: Tags,
    permits: Option<Permits>,
    pub(super) history: History,
    pub(super) holders: Vec<Party>,
    pub(super) waiters: Vec<Party>,
    pub(super) gave_up: Vec<GaveUp>,
}

#[derive(Clone, Copy, Debug)]
struct Permits {
    total: u64,
    free: u64,
}

impl Primitive {
    pub(super) fn new(
        latest: &Amendment,
        (mut holders, mut waiters): (Vec<Party>, Vec<Party>),
        give_ups: &[GiveUps],
        now: Stamp,
    ) -> Self {
        use core::cmp::Reverse;
        holders.sort_by_cached_key(|holder| Reverse(holder.age()));
        waiters.sort_by_cached_key(|waiter| {
            let is_served = matches!(waiter.turn, Progress::Given | Progress::Answered);
            Reverse((is_served, waiter.want() == Want::Upgrade, waiter.age()))
        });
        let origin = Origin::of(&latest.subject);
        let permits = latest.subject.permits().map(|total| {
            let out = holders.iter().chain(waiters.iter().filter(|it| it.turn == Progress::Given));
            Permits {
                total,
                free: out.fold(total, |free, it| free.saturating_sub(weight(it.want()))),
            }
        });
        let history = permits.map_or(History::NONE, |_| History::new(latest, give_ups, now));
        let Subject { id, tags, .. } = latest.subject;
        let mut primitive =
            Self { id, origin, tags, permits, history, holders, waiters, gave_up: Vec::new() };
        primitive.gave_up = primitive.still_relevant(give_ups, now);
        primitive
    }

    /// The waits that gave up for a reason which may still be there: one of the present parties, or
    /// a total that has been too small ever since.
    fn still_relevant(&self, give_ups: &[GiveUps], now: Stamp) -> Vec<GaveUp> {
        let oldest_party = self.parties().map(|party| party.since).min();
        let relevant = give_ups.iter().filter_map(|waits| {
            let want = Want::of(&waits.latest);
            let since = match self.lacks(want) {
                // To wait briefly for a whole batch of jobs is normal, so long as jobs come.
                true if self.tags.may_count_jobs() => self.history.changed_at,
                true => self.history.last_had(want),
                // Until the semaphore grew, no party was to blame.
                false if waits.latest.was_too_large() => oldest_party?.max(self.history.changed_at),
                false => oldest_party?,
            };
            GaveUp::new(waits, since, now)
        });
        let mut relevant: Vec<_> = relevant.collect();
        relevant.sort_by_key(GaveUp::location);
        relevant.shrink_to_fit();
        relevant
    }

    /// The same primitive, with only some of its parties.
    pub(super) fn with<'a>(
        &self,
        holders: impl IntoIterator<Item = &'a Party>,
        waiters: impl IntoIterator<Item = &'a Party>,
    ) -> Self {
        let holders = holders.into_iter().cloned().collect();
        let waiters = waiters.into_iter().cloned().collect();
        Self { holders, waiters, gave_up: Vec::new(), history: History::NONE, ..*self }
    }

    pub(super) fn with_gave_up(self, gave_up: Vec<GaveUp>) -> Self {
        Self { gave_up, ..self }
    }

    /// Whether it is a semaphore that could not grant `want` even if every holder let go.
    pub(super) fn lacks(&self, want: Want) -> bool {
        self.total_permits().is_some_and(|total| weight(want) > total)
    }

    /// Whether it is a pool, and could not have granted `want` even at its largest.
    pub(super) fn has_always_lacked(&self, want: Want) -> bool {
        let most = self.tags.most().filter(|_| self.lacks(want) && !self.tags.may_count_jobs());
        most.is_some_and(|most| weight(want) > most)
    }

    /// Whether a wait has given up `within` that time.
    pub(super) fn has_turned_away(&self, within: Duration) -> bool {
        self.gave_up.iter().any(|waits| waits.age() < within)
    }

    /// Whether a wait for something that it lacks has given up after `moment`.
    pub(super) fn has_been_too_small_after(&self, moment: Stamp) -> bool {
        self.history.gave_up().any(|(want, at)| at > moment && self.lacks(want))
    }

    /// Whether it is a semaphore that is smaller than it was, as far as its records can tell.
    pub(super) fn has_lost_permits(&self) -> bool {
        self.total_permits().is_some_and(|total| match self.tags.capacity() {
            Some(capacity) => total < capacity,
            None => total == 0 || self.tags.has(Flag::Consumed),
        })
    }

    pub(super) fn parties(&self) -> impl Iterator<Item = &Party> {
        self.holders.iter().chain(&self.waiters)
    }

    /// The waiters whose turn has not come.
    pub(super) fn blocked(&self) -> impl Iterator<Item = &Party> {
        self.waiters.iter().filter(|waiter| waiter.is_blocked_for(Duration::ZERO))
    }

    /// A number that no other primitive in this process has. It prints as `#7`.
    ///
    /// It tells apart the primitives that one line made, such as the keys of a keyed lock. A key
    /// keeps its number for as long as it is in use.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The name of its type, such as `"Mutex"`. One with a policy of your own is a `"Synchronizer"`.
    pub fn kind(&self) -> &'static str {
        self.origin.kind.name()
    }

    /// The call that made it. If that call is in a library, as with `Arc::default`, this is the call
    /// that first used it.
    pub fn location(&self) -> &'static Location<'static> {
        self.origin.location
    }

    /// For a semaphore, how many permits it has, free and held together.
    pub fn total_permits(&self) -> Option<u64> {
        self.permits.map(|permits| permits.total)
    }

    /// For a semaphore, how many of its permits nobody holds.
    pub fn free_permits(&self) -> Option<u64> {
        self.permits.map(|permits| permits.free)
    }

    /// Those who have a guard, oldest first. A hold that was forgotten or adopted is not among them.
    pub fn holders(&self) -> &[Party] {
        &self.holders
    }

    /// Those who wait, first to last. One whose turn has come stays until it is polled.
    pub fn waiters(&self) -> &[Party] {
        &self.waiters
    }

    /// The waits that gave up while the present holders and waiters were there, by line. For a
    /// semaphore, also the waits that asked for more permits than it has had ever since.
    pub fn gave_up(&self) -> &[GaveUp] {
        &self.gave_up
    }

    pub(super) fn title(&self) -> String {
        format!("{} (#{})", self.origin, self.id)
    }

    pub(super) fn write(&self, f: &mut fmt::Formatter<'_>, indent: &str) -> fmt::Result {
        write!(f, "{indent}{}", self.title())?;
        if let Some(Permits { total, free }) = self.permits {
            write!(f, " has {} in all, {free} free", Want::Permits(total))?;
        }
        let likeness =
            |party: &Party| (party.location(), party.role == Role::Wait, party.turn, party.want());
        let mut counts = HashMap::<_, usize>::new();
        self.parties().for_each(|party| *counts.entry(likeness(party)).or_default() += 1);
        for party in self.parties() {
            match counts.get(&likeness(party)) {
                Some(..CROWD) => write!(f, "\n{indent}  {party}")?,
                Some(count) => {
                    write!(f, "\n{indent}  {count} like this: {party}")?;
                    counts.remove(&likeness(party));
                }
                None => {}
            }
        }
        self.gave_up.iter().try_for_each(|waits| write!(f, "\n{indent}  {waits}"))
    }
}

impl fmt::Display for Primitive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, "")
    }
}
