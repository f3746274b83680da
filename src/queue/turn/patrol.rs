//! Who loses a lease. Nothing runs in the background: those who are held up look for themselves.
//!
//! A patrol **sets aside** whoever is overdue at the front, and takes back their offers. If there
//! were any, it **calls the roll**: it sets aside the overdue further back too, and wakes the rest,
//! so that all who are neglected run out together, and not one lease after another.

use super::dispatcher::Dispatcher;
use super::fairness::revocable;
use crate::policy::{LEASE_NANOS, Policy, Request, Ruling};
use crate::queue::list::{Lease, NodeRef, Roll, Status};

/// A change in whether a waiter counts, for a primitive that keeps a sum of what its waiters want.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lapse {
    /// It has been set aside.
    Begun,
    /// It has come back, or ended.
    Over,
}

/// One look at the front of the queue. Drop it once the queue is left: that wakes those it found.
pub struct Patrol<'a> {
    /// What the looker wants.
    request: Request,
    now: u64,
    /// Leases are judged as of this time. A looker that is itself late leaves out its own delay,
    /// since a stall of the whole runtime is nobody's neglect.
    horizon: u64,
    /// A first waiter that has answered since then is left alone: when the looker asked it to, if
    /// this look is for that answer.
    since: u64,
    /// The looker's own lease, if it is queued.
    lease: Option<&'a Lease>,
    report: &'a dyn Fn(Request, Lapse),
    roll: Roll,
}

impl<'a> Patrol<'a> {
    /// The look of one who is not queued.
    pub fn new(request: Request, now: u64, report: &'a dyn Fn(Request, Lapse)) -> Self {
        Self { request, now, horizon: now, since: now, lease: None, report, roll: Roll::default() }
    }

    /// Makes it the look of a waiter, and that waiter's answer. For the owner.
    pub fn answer_for(&mut self, lease: &'a Lease) {
        (self.horizon, self.since) =
            (self.now.min(lease.rings_at()), lease.asked_at().unwrap_or(self.now));
        self.lease = Some(lease);
        lease.answer(self.now);
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    /// Returns whether it set anyone aside.
    pub fn patrol(&mut self, patrol: &Patrol<'_>) -> bool {
        let mut has_found_any = false;
        while let Some(first) = self.links().first().filter(|&first| self.is_overdue(first, patrol))
        {
            self.set_aside(first, patrol);
            has_found_any = true;
        }
        if has_found_any {
            self.call_the_roll(patrol);
        } else {
            self.probe(patrol);
        }
        has_found_any
    }

    /// The lease of a node other than the looker's own, if it can be lost.
    fn lease_at_stake<'n>(&self, node: &'n NodeRef) -> Option<&'n Lease> {
        revocable(node).filter(|_| self.caller != Some(*node))
    }

    fn is_overdue(&self, node: NodeRef, patrol: &Patrol<'_>) -> bool {
        let Some(lease) = self.lease_at_stake(&node) else { return false };
        if lease.count_alarm(patrol.now) && node.status().is_waiting() {
            patrol.roll.add(node.rouse());
        }
        lease.expiry() <= patrol.horizon
    }

    fn set_aside(&self, node: NodeRef, patrol: &Patrol<'_>) {
        let request = node.request();
        let offer = node.lease().filter(|_| node.status() == Status::OFFERED);
        let offered = offer.map(|lease| request.with_arg(lease.offered_arg()));
        (patrol.report)(request, Lapse::Begun);
        match offered {
            Some(_) => self.links().unlink_offer(node),
            None => self.links().unlink(node),
        }
        patrol.roll.add(node.set_aside());
        if let Some(offered) = offered {
            self.take_back(offered);
        }
    }

    fn take_back(&self, offered: Request) {
        let queue = self.queue();
        loop {
            let word = queue.word().load();
            if self.commit(word, queue.released(word, offered)) {
                return;
            }
        }
    }

    /// Each waiter is called at most once a lease, and its alarm starts again.
    fn call_the_roll(&self, patrol: &Patrol<'_>) {
        if let Some(own) = patrol.lease {
            own.restart(patrol.now);
        }
        let others = self.links().waiters().filter(|&node| self.caller != Some(node));
        for (index, node) in others.enumerate() {
            if self.is_overdue(node, patrol) {
                self.set_aside(node, patrol);
                continue;
            }
            match node.lease() {
                Some(lease) if !lease.was_just_called(patrol.now) => {
                    lease.call(patrol.now);
                    patrol.roll.add(node.rouse());
                }
                // So were those behind it, or they have come since.
                _ if index == 0 => return,
                _ => {}
            }
        }
    }

    /// Wakes a first waiter that gets no offer, if it is all that holds the looker up and has been
    /// silent for a lease. Its own alarm may be hours away.
    fn probe(&mut self, patrol: &Patrol<'_>) {
        let Some(first) = self.links().first_waiter() else { return };
        let Some(lease) = self.lease_at_stake(&first) else { return };
        let is_silent = lease.answered_at() < patrol.since
            && lease.answered_at().saturating_add(LEASE_NANOS) <= patrol.now;
        if is_silent && self.would_fit(patrol.request) {
            lease.wake(patrol.now);
            patrol.roll.add(first.rouse());
            patrol.lease.inspect(|own| own.expect_answer(patrol.now));
        }
    }

    fn would_fit(&mut self, request: Request) -> bool {
        let queue = self.queue();
        let fits = || !matches!(Ruling::of(&queue.policy, queue.state(), request), Ruling::Wait);
        match self.caller {
            Some(looker) => self.on_behalf_of(looker, |_| fits()),
            None => fits(),
        }
    }
}
