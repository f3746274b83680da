//! A bulkhead's state: three counts of 17 bits, and a closed flag.
//!
//! The fourth number, how many may wait, is needed only when a request arrives. So it travels as
//! that request's argument, which leaves the word more room for the others.

use crate::{Policy, Rejection, Request, Verdict};

const BITS: u32 = 17;
pub(super) const MAX_COUNT: u64 = (1 << BITS) - 1;

const RUNNING: u64 = 1;
const WAITING: u64 = 1 << BITS;
const MAX_RUNNING: u64 = 1 << (2 * BITS);
pub(super) const CLOSED: u64 = 1 << (3 * BITS);

/// The argument of a request that is counted as waiting.
const ENLISTED: u64 = u64::MAX;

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
    const fn enlisted(self) -> u64 {
        self.field(WAITING)
    }

    #[inline]
    const fn vacancies(self) -> u64 {
        self.max_running().saturating_sub(self.running())
    }

    /// Leaves out those for whom a place is free already, and is on its way.
    pub(super) const fn waiting(self) -> u64 {
        self.enlisted().saturating_sub(self.vacancies())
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
        let (enlisted, vacancies) = (Counts(state).enlisted(), Counts(state).vacancies());
        match request.arg() {
            ENLISTED if vacancies > 0 => Verdict::grant(state - WAITING + RUNNING),
            ENLISTED => Verdict::wait(),
            _ if vacancies > 0 && enlisted == 0 => Verdict::grant(state + RUNNING),
            max_waiting if enlisted < (max_waiting + vacancies).min(MAX_COUNT) => {
                Verdict::enlist(state + WAITING).with_arg(ENLISTED)
            }
            _ => Verdict::reject(Rejection::Full),
        }
    }

    #[inline]
    fn release(&self, state: u64, _: Request) -> u64 {
        state - RUNNING
    }

    /// A newcomer is granted only when the count says that nobody waits. Sent to the queue while a
    /// dispatch is finishing there, it would wait without being counted.
    fn overtakes(&self, _: u64, request: Request) -> bool {
        request.arg() != ENLISTED
    }

    fn withdraw(&self, state: u64, _: Request) -> u64 {
        state - WAITING
    }

    #[inline]
    fn revokes(&self, state: u64, _: Request) -> bool {
        state >= CLOSED
    }
}

#[cfg(all(test, feature = "alloc"))]
mod tests {
    use super::*;
    use crate::Checker;

    #[test]
    fn the_counts_are_exact_through_resizing_and_closing() {
        let report = Checker::new(Admission, Counts(0).with_max_running(2))
            .request(Request::Shared(0))
            .request(Request::Shared(2))
            .update("shrink", |state| Some(Counts(state).with_max_running(1)))
            .update("grow", |state| Some(Counts(state).with_max_running(3)))
            .update("close", |state| Some(state | CLOSED))
            .invariant("holders are counted", |now| {
                Counts(now.state).running() == now.holders.len() as u64
            })
            .invariant("waiters are counted", |now| {
                Counts(now.state).enlisted() == now.enlisted.len() as u64
            })
            .invariant("the limits hold", |now| now.holders.len() <= 3 && now.enlisted.len() <= 2)
            .invariant("nobody waits beside a vacancy", |now| {
                now.enlisted.is_empty() || Counts(now.state).vacancies() == 0
            })
            .max_tasks(6)
            .run()
            .unwrap();
        assert!(report.is_complete());
    }
}
