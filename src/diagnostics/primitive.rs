//! One primitive with its holders and waiters.

use core::cmp::Reverse;
use core::panic::Location;
use core::time::Duration;
use std::vec::Vec;

use super::gave_up::GaveUp;
use super::party::Party;
use super::want::Want;
use crate::hooks::{Note, Progress, Role, Stamp, Subject};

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
    pub(super) subject: Subject,
    /// The most that can ever be out at once. It is not known of one that has grown.
    pub(super) capacity: Option<u64>,
    pub(super) permits: Option<Permits>,
    pub(super) holders: Vec<Party>,
    pub(super) waiters: Vec<Party>,
    pub(super) gave_up: Vec<GaveUp>,
}

/// A semaphore's figures.
#[derive(Clone, Copy, Debug)]
pub(super) struct Permits {
    pub(super) total: u64,
    pub(super) free: u64,
    /// The highest that the total has been.
    pub(super) most: u64,
    /// How long ago the total last fell.
    pub(super) shrunk: Duration,
}

impl Primitive {
    pub(super) fn new(note: &Note, parties: Vec<Party>, now: Stamp) -> Self {
        let oldest = parties.iter().map(|party| party.since).min();
        let mut gave_up = Vec::from_iter(note.give_ups.iter().filter_map(|waits| {
            let since = if waits.are_too_large { Stamp::ORIGIN } else { oldest? };
            GaveUp::new(note.subject.origin.kind, waits, since, now)
        }));
        gave_up.sort_by_key(GaveUp::location);

        let mut waiters = parties;
        let mut holders: Vec<_> =
            waiters.iter().filter(|it| it.role != Role::Wait).cloned().collect();
        holders.sort_by_key(|holder| holder.since);
        waiters.retain(|party| party.role == Role::Wait);
        waiters.sort_by_cached_key(|waiter| {
            let is_served = matches!(waiter.progress, Progress::Given | Progress::Answered);
            Reverse((is_served, waiter.want() == Want::Upgrade, waiter.age()))
        });

        let granted = waiters.iter().filter(|waiter| waiter.progress == Progress::Given);
        let out = holders.iter().chain(granted).map(|party| party.want().weight());
        let permits = note.permits().map(|total| Permits {
            total,
            free: out.fold(total, u64::saturating_sub),
            most: note.most,
            shrunk: note.shrunk_at.map_or(Duration::MAX, |at| now.since(at)),
        });
        let capacity = Some(note.subject.capacity).filter(|&most| most > 0 && !note.has_grown);
        Self { subject: note.subject, capacity, permits, holders, waiters, gave_up }
    }

    /// The same primitive, with only some of its parties.
    pub(super) fn with<'a>(
        &self,
        holders: impl IntoIterator<Item = &'a Party>,
        waiters: impl IntoIterator<Item = &'a Party>,
    ) -> Self {
        let holders = holders.into_iter().cloned().collect();
        let waiters = waiters.into_iter().cloned().collect();
        Self { holders, waiters, gave_up: Vec::new(), ..*self }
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
        self.subject.id
    }

    /// The name of its type, such as `"Mutex"`. One with a policy of your own is a `"Synchronizer"`.
    pub fn kind(&self) -> &'static str {
        self.subject.origin.kind.name()
    }

    /// The call that made it. If that call is in a library, as with `Arc::default`, this is the call
    /// that first used it.
    pub fn location(&self) -> &'static Location<'static> {
        self.subject.origin.site.0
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
}
