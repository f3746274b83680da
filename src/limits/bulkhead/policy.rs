//! A bulkhead's state: how many run, how many may, and how many are seated.
//!
//! The fourth number, how many may wait, is needed only when a request arrives. So it travels as
//! that request's argument, which leaves the word more room for the others.
//!
//! An arrival is never queued: it is granted a permit, or a *seat* among the waiters, or is refused.
//! Whoever has a seat then waits to exchange it for a permit. Releasing that grant gives the seat
//! back, so a lease can take the grant from a waiter that nobody polls.

use crate::{Policy, Rejection, Request, Verdict};

const BITS: u32 = 17;
pub(super) const MAX_COUNT: u64 = (1 << BITS) - 1;

const RUNNING: u64 = 1;
const MAX_RUNNING: u64 = 1 << BITS;
/// This count has a bit more, since every permit may yet turn back into a seat.
const SEATED: u64 = 1 << (2 * BITS);
/// The one count of seats that cannot occur. A closed bulkhead no longer counts them.
pub(super) const CLOSED: u64 = (2 * MAX_COUNT + 1) * SEATED;

// These arguments are above any `max_waiting`.
pub(super) const PERMIT: Request = Request::Shared(u64::MAX);
pub(super) const SEAT: Request = Request::Shared(u64::MAX - 1);
/// A permit for a seat.
pub(super) const EXCHANGE: Request = Request::Shared(u64::MAX - 2);

/// Asks for a permit, or else a seat.
#[inline]
pub(super) const fn arrival(max_waiting: u64) -> Request {
    Request::Shared(max_waiting)
}

/// Asks for a permit, and takes no seat.
#[inline]
pub(super) const fn attempt(max_waiting: u64) -> Request {
    Request::Exclusive(max_waiting)
}

#[derive(Clone, Copy)]
pub(super) struct Counts(pub(super) u64);

impl Counts {
    #[inline]
    const fn field(self, unit: u64) -> u64 {
        (self.0 / unit) & MAX_COUNT
    }

    #[inline]
    pub(super) const fn running(self) -> u64 {
        self.field(RUNNING)
    }

    #[inline]
    pub(super) const fn max_running(self) -> u64 {
        self.field(MAX_RUNNING)
    }

    #[inline]
    const fn seated(self) -> u64 {
        self.0 / SEATED
    }

    #[inline]
    const fn vacancies(self) -> u64 {
        self.max_running().saturating_sub(self.running())
    }

    /// Whether there is a vacancy that none of the seated needs.
    #[inline]
    const fn has_spare_permit(self) -> bool {
        self.vacancies() > self.seated()
    }

    /// Whether one more request is within the bounds.
    #[inline]
    fn has_room(self, max_waiting: u64) -> bool {
        self.seated() < (max_waiting + self.vacancies()).min(MAX_COUNT)
    }

    /// Whether an arrival would have to wait.
    pub(super) fn would_seat(self, max_waiting: u64) -> bool {
        self.0 < CLOSED && !self.has_spare_permit() && self.has_room(max_waiting)
    }

    /// Leaves out those whose answer is on its way: a permit, or the news that it is closed.
    pub(super) const fn waiting(self) -> u64 {
        if self.0 >= CLOSED { 0 } else { self.seated().saturating_sub(self.vacancies()) }
    }

    /// `limit` must be at most [`MAX_COUNT`].
    pub(super) const fn with_max_running(self, limit: u64) -> u64 {
        self.0 & !(MAX_COUNT * MAX_RUNNING) | (limit * MAX_RUNNING)
    }
}

pub(crate) struct Admission;

impl Policy for Admission {
    #[inline]
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        if state >= CLOSED {
            return Verdict::reject(Rejection::Closed);
        }
        let counts = Counts(state);
        let permit = Verdict::grant(state + RUNNING).with_arg(PERMIT.arg());
        match request {
            EXCHANGE if counts.vacancies() > 0 => Verdict::grant(state - SEATED + RUNNING),
            EXCHANGE => Verdict::wait(),
            _ if counts.has_spare_permit() => permit,
            _ if !counts.has_room(request.arg()) => Verdict::reject(Rejection::Full),
            Request::Shared(_) => Verdict::grant(state + SEATED).with_arg(SEAT.arg()),
            // The seated may have lost their leases. If they still queue, this does not overtake.
            Request::Exclusive(_) if counts.vacancies() > 0 => permit,
            Request::Exclusive(_) => Verdict::wait(),
        }
    }

    #[inline]
    fn release(&self, state: u64, request: Request) -> u64 {
        let seat = if state < CLOSED { SEATED } else { 0 };
        match request {
            SEAT => state - seat,
            EXCHANGE => state - RUNNING + seat,
            _ => state - RUNNING,
        }
    }

    /// A seat takes nothing from those who wait, and nor does a permit that none of them needs.
    #[inline]
    fn overtakes(&self, state: u64, request: Request) -> bool {
        match request {
            EXCHANGE => false,
            Request::Shared(_) => true,
            Request::Exclusive(_) => Counts(state).has_spare_permit(),
        }
    }

    #[inline]
    fn revokes(&self, state: u64, _: Request) -> bool {
        state >= CLOSED
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

#[cfg(all(test, feature = "alloc"))]
mod tests {
    use super::*;
    use crate::{CheckSnapshot, Checker};

    fn holding(now: &CheckSnapshot, what: Request) -> u64 {
        now.holders.iter().filter(|held| held.arg() == what.arg()).count() as u64
    }

    #[test]
    fn the_counts_are_exact_through_resizing_and_closing() {
        let report = Checker::new(Admission, Counts(0).with_max_running(2))
            .request(arrival(0))
            .request(arrival(2))
            .request(attempt(2))
            .update("shrink", |state| Some(Counts(state).with_max_running(1)))
            .update("grow", |state| Some(Counts(state).with_max_running(3)))
            .update("close", |state| Some(state | CLOSED))
            .invariant("permits are counted", |now| {
                Counts(now.state).running() == holding(now, PERMIT)
            })
            .invariant("seats are counted", |now| {
                now.state >= CLOSED || Counts(now.state).seated() == holding(now, SEAT)
            })
            .invariant("the limits hold", |now| holding(now, PERMIT) <= 3 && now.holders.len() <= 5)
            .max_tasks(6)
            .run()
            .unwrap();
        assert!(report.is_complete());
    }
}
