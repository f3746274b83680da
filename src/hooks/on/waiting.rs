//! The record of a wait that has had to queue.

use core::task::Waker;
use core::time::Duration;

use super::clock::Stamp;
use super::console::Operation;
use super::entry::{Entry, Role};
use super::identity::Identity;
use super::registry::{IS_RECORDING, Record};
use super::site::Site;
use super::who;
use crate::hooks::terms::{Kind, Progress};
use crate::policy::Request;

/// It lies in a node, so its future and the queue's owner share it. Whoever may write the node's
/// status may mark its progress.
pub(crate) struct Waiting {
    first: Record,
    /// For a wait on a condition, the wait for its lock: absent until a signal moves the node.
    then: Record,
    operation: Operation,
}

impl Waiting {
    pub(crate) fn begin(
        identity: &Identity,
        request: Request,
        site: Site,
        waker: Option<&Waker>,
    ) -> Self {
        let operation = match identity.resource(site) {
            Some(resource) => Operation::begin(resource, identity.kind, request, site),
            None => Operation::NONE,
        };
        let first = if IS_RECORDING && identity.kind != Kind::Inner {
            let subject = identity.used_at(site);
            let who = who::current(waker);
            Record::new(&Entry::new(subject, Role::Wait, request, site, who, Stamp::now()))
        } else {
            Record::NONE
        };
        Self { first, then: Record::NONE, operation }
    }

    pub(crate) fn then_for(mut self, lock: &Identity) -> Self {
        if let Some(entry) = self.first.entry() {
            let subject = lock.used_at(entry.site);
            self.then = Record::new(&Entry { subject, progress: Progress::Absent, ..entry });
        }
        self
    }

    /// It has gone from the condition's queue to the lock's.
    pub(crate) fn signalled(&self) {
        if let (Some(first), Some(then)) = (self.first.room(), self.then.room()) {
            let now = Stamp::now();
            first.set_progress(Progress::Absent, now);
            then.set_since(now);
            then.set_progress(Progress::Waiting, now);
        }
    }

    /// It has been polled again, perhaps by another task, and has to go on waiting.
    pub(crate) fn polled(&self, waker: &Waker) {
        self.operation.polled();
        for room in self.first.room().into_iter().chain(self.then.room()) {
            room.set_who(who::current(Some(waker)));
            room.set_polled_at(Stamp::roughly_now());
        }
    }

    /// Progress that is marked again keeps the time at which it first came.
    #[inline]
    pub(crate) fn mark(&self, progress: Progress) {
        self.operation.mark(progress);
        let current =
            self.then.room().filter(|then| !then.is_at(Progress::Absent)).or(self.first.room());
        if let Some(room) = current.filter(|room| !room.is_at(progress)) {
            let is_timed = matches!(progress, Progress::Called | Progress::Given);
            let at = if is_timed { Stamp::roughly_now() } else { Stamp::ORIGIN };
            room.set_progress(progress, at);
        }
    }

    /// It has been given its turn, but what it wants will be there only after `delay`.
    pub(crate) fn due_in(&self, delay: Duration) {
        if let Some(room) = self.first.room() {
            let delay = u64::try_from(delay.as_nanos()).unwrap_or(u64::MAX);
            room.set_progress(Progress::Given, Stamp(Stamp::now().0.saturating_add(delay)));
        }
    }

    /// It has left the queue of `primitive`. If its turn never came, it has given up.
    #[inline]
    pub(crate) fn left(&self, primitive: &Identity) {
        let wait = self.first.entry().filter(|wait| wait.progress == Progress::Waiting);
        // A wait on a condition names its lock as the primitive.
        if let Some(wait) = wait.filter(|wait| wait.subject.origin.kind == primitive.kind) {
            primitive.note_give_up(wait.request, wait.site, wait.who);
        }
    }

    /// As dropping it does.
    #[inline]
    pub(crate) fn end(&mut self) {
        self.first.end();
        self.then.end();
        self.operation = Operation::NONE;
    }
}
