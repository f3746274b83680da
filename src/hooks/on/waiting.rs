//! The record of a wait that has had to queue.

use core::mem::ManuallyDrop;
use core::task::Waker;
use core::time::Duration;

use super::registry::Record;
use super::{Entry, Flag, Identity, Role, Site, Stamp, Who, notebook};
use crate::hooks::{Kind, Progress};
use crate::policy::Request;

/// It lies in a node, so its future and the queue's owner share it. Whoever may write the node's
/// status may mark its turn.
pub(crate) struct Waiting {
    /// [`end`](Self::end) empties both records, so they need no drop of their own.
    first: ManuallyDrop<Record>,
    /// For a wait on a condition, the wait for its lock: absent until a signal moves the node.
    then: ManuallyDrop<Record>,
}

impl Waiting {
    pub(crate) fn begin(
        identity: &Identity,
        request: Request,
        site: Site,
        waker: Option<&Waker>,
    ) -> Self {
        if identity.tags().is(Kind::Inner) {
            return Self::of(Record::NONE);
        }
        let (now, who) = (Stamp::now(), Who::current(waker));
        let entry = Entry::new(identity.subject(site), Role::Wait, request, site, who, now);
        Self::of(Record::new(&entry))
    }

    #[inline]
    fn of(first: Record) -> Self {
        Self { first: ManuallyDrop::new(first), then: ManuallyDrop::new(Record::NONE) }
    }

    pub(crate) fn then_for(mut self, lock: &Identity) -> Self {
        if let Some(entry) = self.first.entry() {
            *self.then = Record::new(&Entry {
                subject: lock.subject(entry.site),
                turn: Progress::Absent,
                ..entry
            });
        }
        self
    }

    /// It has gone from the condition's queue to the lock's.
    pub(crate) fn signalled(&self) {
        if let (Some(first), Some(then)) = (self.first.slot(), self.then.slot()) {
            let now = Stamp::now();
            first.set_turn(Progress::Absent, now);
            then.set_since(now);
            then.set_turn(Progress::Waiting, now);
        }
    }

    /// It has been polled again, perhaps by another task, and has to go on waiting.
    pub(crate) fn polled(&self, waker: &Waker) {
        let (now, who) = (Stamp::roughly_now(), Who::current(Some(waker)));
        for slot in self.first.slot().into_iter().chain(self.then.slot()) {
            slot.set_polled(who, now);
        }
    }

    /// A turn that is marked again keeps the time at which it first came.
    #[inline]
    pub(crate) fn mark(&self, turn: Progress) {
        let current =
            self.then.slot().filter(|then| !then.is_at(Progress::Absent)).or(self.first.slot());
        if let Some(slot) = current.filter(|slot| !slot.is_at(turn)) {
            let is_timed = matches!(turn, Progress::Called | Progress::Given);
            slot.set_turn(turn, if is_timed { Stamp::roughly_now() } else { Stamp(0) });
        }
    }

    /// It has been given its turn, but what it wants will be there only after `delay`.
    pub(crate) fn due_in(&self, delay: Duration) {
        if let Some(slot) = self.first.slot() {
            let delay = u64::try_from(delay.as_nanos()).unwrap_or(u64::MAX);
            slot.set_turn(Progress::Given, Stamp(Stamp::now().0.saturating_add(delay)));
        }
    }

    /// As dropping it does.
    #[inline]
    pub(crate) fn end(&mut self) {
        // There is no second record without a first.
        let Some(first) = self.first.slot() else { return };
        if first.is_at(Progress::Waiting) {
            self.give_up()
        } else {
            self.first.end()
        }
        self.then.end();
    }

    /// Its turn never came. That is worth a note only if a holder may be to blame.
    #[cold]
    fn give_up(&mut self) {
        if let Some(wait) = self.first.entry().filter(|wait| wait.subject.tags.has(Flag::Holds)) {
            notebook::write(wait.subject.id, |note| note.gave_up(wait));
        }
        // Only now, so that a snapshot which misses the record finds the note.
        self.first.end();
    }
}

impl Drop for Waiting {
    #[inline]
    fn drop(&mut self) {
        self.end();
    }
}
