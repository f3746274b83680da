//! What a waiter carries under `Fairness::Leased`: when it was woken, and how long it has to answer.
//!
//! Times are nanoseconds on the clock of [`now`].

mod platform;

use core::cell::RefCell;
use core::task::Waker;

#[cfg(aqs_loom)]
pub use platform::advance_leases;
pub use platform::{Pooled, Roll, now};

use crate::policy::LEASE_NANOS as LEASE;
use crate::shim::Cell;
use platform::Alarm;

const NEVER: u64 = u64::MAX;

/// Its cells belong to whoever the node's do. The alarm is always its future's.
#[derive(Default)]
pub struct Lease {
    /// Its place in the order of arrival, which it keeps when it is set aside.
    pub(super) ticket: Cell<Option<u64>>,
    /// The argument that an offer gave it. The node keeps the one that was asked.
    pub(super) offered_arg: Cell<u64>,
    /// The address of the last offer. Kept by the first node, if that is one.
    pub(super) last_offer: Cell<usize>,
    /// It stays linked with its offer, and goes on answering, until it ends.
    pub keeps_offer: bool,
    /// How long it has to answer.
    term: Cell<u64>,
    answered_at: Cell<u64>,
    /// By when it is known to have been woken since then, or `NEVER`.
    woken_at: Cell<u64>,
    rings_at: Cell<u64>,
    /// What the alarm was last set for.
    interval: Cell<u64>,
    called_at: Cell<Option<u64>>,
    /// When it last checked on the first waiter. Forgotten once its alarm has rung.
    asked_at: Cell<Option<u64>>,
    alarm: RefCell<Alarm>,
}

impl Lease {
    /// Makes a new or used lease, whose alarm is not set, that of a waiter who arrives at `now`.
    #[cfg_attr(not(feature = "std"), allow(dead_code))]
    #[inline]
    fn start(&mut self, now: u64, keeps_offer: bool) {
        let rings_at = now.saturating_add(LEASE);
        // New cells, since loom's belong to one run of a model.
        self.ticket = Cell::new(None);
        (self.called_at, self.asked_at) = (Cell::new(None), Cell::new(None));
        (self.offered_arg, self.last_offer) = (Cell::new(0), Cell::new(0));
        (self.term, self.interval) = (Cell::new(LEASE), Cell::new(LEASE));
        (self.woken_at, self.rings_at) = (Cell::new(NEVER), Cell::new(rings_at));
        (self.answered_at, self.keeps_offer) = (Cell::new(now), keeps_offer);
    }

    #[inline]
    pub fn has_ticket(&self) -> bool {
        self.ticket.get().is_some()
    }

    #[inline]
    pub fn offered_arg(&self) -> u64 {
        self.offered_arg.get()
    }

    #[inline]
    pub fn answered_at(&self) -> u64 {
        self.answered_at.get()
    }

    #[inline]
    pub fn rings_at(&self) -> u64 {
        self.rings_at.get()
    }

    /// From then on it is overdue, unless it has answered.
    pub fn expiry(&self) -> u64 {
        self.woken_at.get().saturating_add(self.term.get())
    }

    /// Counts an alarm that was due by `now` as a wake: from when it was due or, if the timer has
    /// been late since, from then. Returns whether it may not have rung, and so must be woken.
    pub fn count_alarm(&self, now: u64) -> bool {
        let due = self.rings_at.get();
        if now < due || self.woken_at.get() != NEVER {
            return false;
        }
        let late_until = platform::timer_late_until();
        self.woken_at.set(due.max(late_until));
        due < late_until
    }

    /// Notes a poll. An alarm that has rung is set for twice as long.
    pub fn answer(&self, now: u64) {
        if now >= self.rings_at.get() {
            self.interval.set(self.interval.get().saturating_mul(2));
            self.rings_at.set(now.saturating_add(self.interval.get()));
            self.asked_at.set(None);
        }
        self.answered_at.set(now);
        self.woken_at.set(NEVER);
    }

    /// Starts the alarm again, from one lease.
    pub fn restart(&self, now: u64) {
        self.interval.set(LEASE);
        self.ring_by(now.saturating_add(LEASE));
    }

    /// Brings the alarm forward. The next is set for twice what this one was meant to be.
    pub fn ring_by(&self, latest: u64) {
        self.rings_at.set(self.rings_at.get().min(latest));
    }

    /// As [`ring_by`](Self::ring_by), for an extra ring that does not lengthen the next.
    pub fn ring_once_by(&self, latest: u64) {
        if latest < self.rings_at.get() {
            self.interval.set((self.interval.get() / 2).max(LEASE));
            self.ring_by(latest);
        }
    }

    /// Has it look again in a lease, for the answer of a waiter that it has woken `now`. Not at that
    /// one's expiry, which may be past while an offer ahead of it still stands.
    pub fn expect_answer(&self, now: u64) {
        self.asked_at.set(Some(now));
        self.ring_once_by(now.saturating_add(LEASE));
    }

    /// When it woke the waiter whose answer it is looking for, if it is.
    pub fn asked_at(&self) -> Option<u64> {
        self.asked_at.get()
    }

    /// Notes that it is being woken.
    pub fn wake(&self, now: u64) {
        self.woken_at.set(self.woken_at.get().min(now));
    }

    /// Notes that a grant is waking it. An alarm that is a lease away at most will do as the
    /// stamp, which keeps the clock out of a busy lock's hand-overs.
    #[inline]
    pub(super) fn wake_for_offer(&self) {
        if self.interval.get() > LEASE {
            self.wake(now());
        }
    }

    /// Notes that the roll is waking it.
    pub fn call(&self, now: u64) {
        self.called_at.set(Some(now));
        self.restart(now);
        self.wake(now);
    }

    pub fn was_just_called(&self, now: u64) -> bool {
        self.called_at.get().is_some_and(|then| now < then.saturating_add(LEASE))
    }

    /// Starts the lease of a waiter that is being moved here from a condition, and woken.
    pub fn arrive(&self, now: u64) {
        self.answered_at.set(now);
        self.woken_at.set(now);
        self.rings_at.set(now.saturating_add(LEASE));
    }

    /// Starts over after it was set aside. The term doubles, so that a slow task is not starved.
    pub fn come_back(&self, now: u64) {
        self.term.set(self.term.get().saturating_mul(2));
        self.rings_at.set(NEVER);
        self.restart(now);
    }

    /// Has `waker` woken at `rings_at`. Not for an owner, since it clones and drops wakers.
    #[inline]
    pub fn set_alarm(&self, rings_at: u64, waker: &Waker) {
        self.alarm.borrow_mut().set(rings_at, waker);
    }

    /// Not for an owner either.
    #[inline]
    pub fn cancel_alarm(&self) {
        self.alarm.borrow_mut().cancel();
    }
}
