//! A phaser's state.
//!
//! | Bits | Meaning |
//! | --- | --- |
//! | 0..16 | how many parties have arrived: fewer than are registered, or none |
//! | 16..32 | how many are registered |
//! | 32..51 | the phase |
//! | 51 | terminated |

use super::PhaserError;
use crate::{Policy, Rejection, Request, Verdict};

pub(super) const MAX_PHASE: u32 = (1 << 19) - 1;
pub(super) const TERMINATED: u64 = 1 << 51;

/// The argument of a party that has not been counted. Every other argument is a phase to outlast.
pub(super) const ARRIVE: u64 = u64::MAX;

#[derive(Clone, Copy)]
pub(super) struct Counts {
    pub(super) arrived: u16,
    pub(super) parties: u16,
    pub(super) phase: u32,
}

impl Counts {
    #[inline]
    pub(super) const fn of(state: u64) -> Self {
        let phase = (state >> 32) as u32 & MAX_PHASE;
        Self { arrived: state as u16, parties: (state >> 16) as u16, phase }
    }

    /// The counts of a phaser that can still change.
    #[inline]
    pub(super) const fn live(state: u64) -> Result<Self, PhaserError> {
        if state < TERMINATED { Ok(Self::of(state)) } else { Err(PhaserError::Terminated) }
    }

    #[inline]
    pub(super) const fn state(self) -> u64 {
        self.arrived as u64 | (self.parties as u64) << 16 | (self.phase as u64) << 32
    }

    pub(super) fn register(self, parties: usize) -> Result<Self, PhaserError> {
        let parties = u16::try_from(parties).ok().and_then(|more| self.parties.checked_add(more));
        Ok(Self { parties: parties.ok_or(PhaserError::TooManyParties)?, ..self })
    }

    #[inline]
    pub(super) fn arrive(self) -> Result<Self, PhaserError> {
        self.account_for_one(|| Self { arrived: self.arrived + 1, ..self })
    }

    pub(super) fn deregister(self) -> Result<Self, PhaserError> {
        self.account_for_one(|| Self { parties: self.parties - 1, ..self })
    }

    /// Takes a party's `step`, and advances if nobody else is missing.
    #[inline]
    fn account_for_one(self, step: impl FnOnce() -> Self) -> Result<Self, PhaserError> {
        match self.parties - self.arrived {
            0 => Err(PhaserError::NoParties),
            1 => Ok(Self { arrived: 0, phase: (self.phase + 1) & MAX_PHASE, ..step() }),
            _ => Ok(step()),
        }
    }
}

pub(crate) struct Phases;

impl Policy for Phases {
    #[inline]
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        let phase = u64::from(Counts::of(state).phase);
        match request.arg() {
            // The last party enlists too, so that waiters see each phase before the next.
            ARRIVE => match Counts::live(state).and_then(Counts::arrive) {
                Ok(counts) => Verdict::enlist(counts.state()).with_arg(phase),
                Err(PhaserError::Terminated) => Verdict::reject(Rejection::Closed),
                Err(_) => Verdict::reject(Rejection::Impossible),
            },
            awaited if awaited != phase => Verdict::grant(state).with_arg(phase),
            _ if state >= TERMINATED => Verdict::reject(Rejection::Closed),
            _ => Verdict::wait(),
        }
    }

    #[inline]
    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }

    fn withdraw(&self, state: u64, _: Request) -> u64 {
        state - 1
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

#[cfg(all(test, feature = "alloc"))]
mod tests {
    use super::*;
    use crate::Checker;

    /// Where the search stops, having wrapped round.
    const LAST_PHASE: u32 = 1;

    fn step(step: fn(Counts) -> Result<Counts, PhaserError>) -> impl Fn(u64) -> Option<u64> {
        move |state| {
            let counts = Counts::live(state).ok().filter(|counts| counts.phase != LAST_PHASE)?;
            step(counts).ok().filter(|next| next.parties <= 3).map(Counts::state)
        }
    }

    /// Starts in the last phase before the wrap.
    fn checker() -> Checker<'static, Phases> {
        let start = Counts { arrived: 0, parties: 2, phase: MAX_PHASE };
        Checker::new(Phases, start.state())
            .request_if(Request::Shared(ARRIVE), |now| Counts::of(now.state).phase != LAST_PHASE)
            .request(Request::Shared(0))
            .update("register", step(|counts| counts.register(1)))
            .update("deregister", step(Counts::deregister))
            .update("terminate", |state| Some(state | TERMINATED))
            .invariant("someone is missing", |now| {
                let counts = Counts::of(now.state);
                counts.arrived < counts.parties.max(1)
            })
            .invariant("nobody waits on a phase that is over", |now| {
                let phase = Counts::live(now.state).map(|counts| counts.phase.into());
                now.enlisted.iter().all(|party| Ok(party.arg()) == phase)
            })
    }

    #[test]
    fn the_count_is_that_of_the_parties_who_wait() {
        let checker = checker().invariant("all are counted, and no more", |now| {
            now.enlisted.len() == Counts::of(now.state).arrived.into()
        });
        assert!(checker.run().unwrap().is_complete());
    }

    #[test]
    fn parties_may_also_arrive_without_waiting() {
        let checker =
            checker().update("arrive", step(Counts::arrive)).invariant("all are counted", |now| {
                now.enlisted.len() <= Counts::of(now.state).arrived.into()
            });
        assert!(checker.run().unwrap().is_complete());
    }
}
