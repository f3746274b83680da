//! Which permits count against the limit.
//!
//! A permit that outlasts the patience is a long poll, or work that is stuck. If newer requests are still
//! answered as usual, that permit is in nobody's way. It becomes a *resident*, and leaves the crowd for good.
//! Otherwise long polls would fill the low limit of a search, which would then hear next to nothing.

use core::mem;

use super::Sample;
use super::history::History;

/// At least this share of the answers must be usual, since a crowded backend has lucky requests too.
const USUAL_SHARE: f64 = 0.25;

/// Permits are counted by the round in which they were given. A round ends once a whole patience has
/// brought usual answers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in super::super) struct Round(u64);

pub(super) struct Crowd {
    round: Round,
    of_this_round: usize,
    of_last_round: usize,
    residents: usize,
    heard: Heard,
}

/// The timely answers since some time.
struct Heard {
    since: f64,
    answers: f64,
    /// How many of the answers were usual.
    usual: f64,
}

impl Round {
    pub(in super::super) const FIRST: Self = Self(0);
}

impl Crowd {
    pub(super) const fn new() -> Self {
        Self {
            round: Round::FIRST,
            of_this_round: 0,
            of_last_round: 0,
            residents: 0,
            heard: Heard::since(0.0),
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

    /// Takes a timely answer.
    #[inline]
    pub(super) fn hear(&mut self, history: &History, answer: &Sample) {
        self.heard.answers += 1.0;
        self.heard.usual += f64::from(history.is_usual(answer.hold));
        // A clock that has jumped back must not keep the round from ending.
        let lasted = (answer.now - self.heard.since).abs();
        if lasted < 1.0 {
            return;
        }
        let heard = mem::replace(&mut self.heard, Heard::since(answer.now));
        if heard.usual >= USUAL_SHARE * heard.answers {
            self.residents += self.of_last_round;
            self.of_last_round = mem::take(&mut self.of_this_round);
            self.round = Round(self.round.0 + 1);
        }
    }
}

impl Heard {
    const fn since(since: f64) -> Self {
        Self { since, answers: 0.0, usual: 0.0 }
    }
}
