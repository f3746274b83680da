//! The answers that a window is compared with.

use super::DROWNING;
use super::answers::Answers;
use super::window::Findings;

/// The usual answers are those of about this long.
const USUAL_OVER: f64 = 5.0;
/// For this long at first, they lack the slow answers, which have yet to come.
const YOUNG: f64 = 1.0;
/// For this long, the limit is still near its first value.
const NEW: f64 = 3.0;
/// Fewer timely answers than this do not show that the backend works.
const FEW_ANSWERS: f64 = 4.0;
/// One answer does show it, if its hold is shorter than this.
const PROMPT: f64 = 0.25;

/// A window with few timely answers goes on for this long, so that the missing ones can add up.
const SETTLED: f64 = 4.0;

/// The crowd has *risen* once it is this many times as large, and `FEW_MORE` besides.
const RISEN: f64 = 1.4;
const FEW_MORE: f64 = 4.0;
/// A risen crowd becomes usual once it has lasted for this long.
const BRIEF_SURGE: f64 = 3.0;
/// A pile is a crowd of about this many times the usual.
const PILE: f64 = 10.0;

/// An answer is *quick* if its hold is below this many times the usual.
const QUICK: f64 = 1.2;
/// While no hold is usual, an answer is quick below this.
const FIRST_QUICK: f64 = 0.05;
/// Holds that are this many times as short as usual are taken for the *hits* of a cache.
const HITS: f64 = 3.0;

pub(super) struct History {
    /// What came while the backend was trusted.
    pub(super) usual: Answers,
    /// What came in the last window or, in a doubt, at the last size of the crowd.
    pub(super) recent: Answers,
    /// For how long the backend has been watched while it was trusted.
    watched: f64,
    /// The windows since the crowd rose. They are kept apart from the usual answers unless they last.
    surge: Answers,
}

impl History {
    pub(super) const fn new() -> Self {
        Self { usual: Answers::NONE, recent: Answers::NONE, watched: 0.0, surge: Answers::NONE }
    }

    /// Takes a window that has ended, in any mode.
    pub(super) fn follow(&mut self, found: &Findings) {
        if self.is_surge(found) {
            self.surge.absorb(&found.answers, f64::INFINITY);
        } else {
            self.surge = Answers::NONE;
        }
    }

    /// Takes a window of a trusted backend. A batch must not become usual, or it would soon be missed.
    pub(super) fn learn(&mut self, found: &Findings) {
        if !self.is_surge(found) || self.surge.time >= BRIEF_SURGE || self.is_young() {
            self.usual.absorb(&found.answers, USUAL_OVER);
        }
        self.recent = found.answers;
        self.watched += found.answers.time;
    }

    fn is_surge(&self, found: &Findings) -> bool {
        is_risen(found.running.max(found.crowd), &self.usual)
    }

    #[inline]
    pub(super) fn is_quick(&self, hold: f64) -> bool {
        hold < self.usual.work().map_or(FIRST_QUICK, |work| QUICK * work)
    }

    /// Whether an answer's `hold` is quick, and yet the backend's own. A cache says nothing about what lies behind it.
    #[inline]
    pub(super) fn is_usual(&self, hold: f64) -> bool {
        self.is_quick(hold) && self.usual.work().is_some_and(|work| !is_hit(hold, work))
    }

    pub(super) fn is_young(&self) -> bool {
        self.watched < YOUNG
    }

    pub(super) fn knows_little(&self) -> bool {
        self.usual.timely < FEW_ANSWERS
    }

    /// A crowd that does no harm. The recent crowd may have done some that has not shown yet.
    pub(super) fn safe_crowd(&self) -> f64 {
        self.usual.crowd().max(self.recent.crowd() / 2.0)
    }

    /// Where the search starts after drowning. With little known, the `safe` crowd is a mere guess.
    pub(super) fn below(&self, safe: f64) -> f64 {
        safe / if self.knows_little() { DROWNING } else { 2.0 }
    }

    /// Whether the window has heard enough for good news to be believed. Short holds end first, so that
    /// takes a whole crowd's reports. With few timely answers, it also takes time to tell bad luck from trouble.
    pub(super) fn has_heard_enough(&self, found: &Findings) -> bool {
        let is_whole = found.reports >= found.crowd || found.is_old();
        let is_settled = !found.is_mostly_too_slow() || found.age >= SETTLED || self.knows_little();
        is_whole && is_settled
    }

    /// Whether so little is answered in time that there is no time for a second look.
    pub(super) fn is_drowning(&self, found: &Findings, limit: f64) -> bool {
        self.has_stopped_answering(found)
            || self.has_never_worked(found)
            || self.had_wrong_first_limit(found)
            || self.is_all_late(found, limit)
            || self.is_piling_up(found)
    }

    fn has_stopped_answering(&self, found: &Findings) -> bool {
        let are_gone = |before: &Answers| before.are_gone_from(&found.answers);
        found.is_mostly_too_slow()
            && (found.is_failing() || found.has_risen_from(&self.usual))
            && (are_gone(&self.usual) || are_gone(&self.recent))
    }

    fn has_never_worked(&self, found: &Findings) -> bool {
        let timely = self.usual.timely.max(self.recent.timely) + found.answers.timely;
        found.is_failing() && timely < FEW_ANSWERS && found.work.is_none_or(|work| work > PROMPT)
    }

    fn had_wrong_first_limit(&self, found: &Findings) -> bool {
        self.watched + found.age < NEW
            && found.is_pressed
            && found.work.is_some_and(|work| work > PROMPT)
            && found.is_worse_than(&self.usual)
    }

    /// Callers who never give up. That is no trouble for a service that has only ever had long polls.
    fn is_all_late(&self, found: &Findings, limit: f64) -> bool {
        let is_late = found.work.is_none() && found.is_old() && !found.is_failing();
        is_late && found.running >= limit && self.usual.timely >= 1.0
    }

    /// Behind a cache, the hits stay quick and the misses stop reporting, so a larger crowd has no more answers
    /// to lose. A slow route that hangs looks the same, and only the size of the pile tells the two apart.
    fn is_piling_up(&self, found: &Findings) -> bool {
        self.surge.time < BRIEF_SURGE
            && found.running > PILE * (self.usual.crowd() + 2.0)
            && found.has_only_hits(&self.usual)
            && self.usual.are_gone_from(&self.surge)
    }
}

impl Findings {
    pub(super) fn has_risen_from(&self, before: &Answers) -> bool {
        is_risen(self.running, before)
    }

    pub(super) fn has_only_hits(&self, usual: &Answers) -> bool {
        self.work.zip(usual.work()).is_some_and(|(work, usual)| is_hit(work, usual))
    }

    /// Whether a larger crowd has brought fewer of the answers that came `before`.
    pub(super) fn is_worse_than(&self, before: &Answers) -> bool {
        self.has_risen_from(before) && before.are_missing_from(&self.answers)
    }
}

fn is_hit(hold: f64, usual_hold: f64) -> bool {
    HITS * hold < usual_hold
}

fn is_risen(crowd: f64, before: &Answers) -> bool {
    !before.is_empty() && crowd > RISEN * before.crowd() + FEW_MORE
}
