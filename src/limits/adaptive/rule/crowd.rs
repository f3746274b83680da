//! Which permits count against the limit.
//!
//! A permit that outlasts the patience is a long poll, or work that is stuck. If newer requests are still
//! answered as usual, that permit is in nobody's way. It becomes a *resident*, and leaves the crowd for good.

use core::mem;

/// Permits are counted by the round in which they were given. A round lasts for at least a patience, and
/// ends with a usual answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in super::super) struct Round(u64);

pub(super) struct Crowd {
    round: Round,
    round_began: f64,
    of_this_round: usize,
    of_last_round: usize,
    residents: usize,
}

impl Round {
    pub(in super::super) const FIRST: Self = Self(0);
}

impl Crowd {
    pub(super) const fn new() -> Self {
        Self {
            round: Round::FIRST,
            round_began: 0.0,
            of_this_round: 0,
            of_last_round: 0,
            residents: 0,
        }
    }

    #[inline]
    pub(super) fn size(&self) -> usize {
        self.of_this_round + self.of_last_round
    }

    #[inline]
    pub(super) fn residents(&self) -> usize {
        self.residents
    }

    #[inline]
    pub(super) fn join(&mut self) -> Round {
        self.of_this_round += 1;
        self.round
    }

    #[inline]
    pub(super) fn leave(&mut self, round: Round) {
        match self.round.0 - round.0 {
            0 => self.of_this_round -= 1,
            1 => self.of_last_round -= 1,
            _ => self.residents -= 1,
        }
    }

    #[inline]
    pub(super) fn includes(&self, round: Round) -> bool {
        self.round.0 - round.0 <= 1
    }

    #[inline]
    pub(super) fn hear_usual_answer(&mut self, now: f64) {
        // A clock that has jumped back ends the round too, or the round might never end.
        if (now - self.round_began).abs() >= 1.0 {
            self.residents += self.of_last_round;
            self.of_last_round = mem::take(&mut self.of_this_round);
            self.round = Round(self.round.0 + 1);
            self.round_began = now;
        }
    }
}
