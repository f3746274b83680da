//! The mode that finds out whether a larger crowd makes things worse, by allowing one.
//!
//! Lowering the limit would answer the same question, but would cost a healthy service its requests.

use super::answers::Answers;
use super::history::History;
use super::search::Search;
use super::window::Findings;
use super::{Decision, Mode};

/// While things are no worse, the limit is at least this many times the crowd.
const GROWTH: f64 = 2.0;
/// The same after a search.
const WARY_GROWTH: f64 = 1.5;
/// Once things are worse, the limit is at most this many times the crowd.
const HALTED: f64 = 1.3;
/// Things must stay worse for this long. A backend with room works a burst off sooner.
const LASTING: f64 = 0.3;
/// A halted limit that is not reached within this long shows that there is no overload.
const UNREACHED: f64 = 1.0;
/// After this long, a doubt has come to nothing, and the recent answers are the usual ones.
const LONGEST: f64 = 12.0;
/// The recent answers are those of about this long.
const RECENT_OVER: f64 = 2.0;

pub(super) struct Doubt {
    began: f64,
    /// Where a search would start.
    safe: f64,
    worse_since: Option<f64>,
    /// The search that gave way to this doubt.
    search: Option<Search>,
}

impl Doubt {
    /// Follows a window in which answers went missing.
    pub(super) fn new(history: &mut History, now: f64, safe: f64) -> Self {
        // That window mixes old holds with new, so the next one is what later windows are compared with.
        // A young backend gets no such fresh start, since it may have been overloaded from the first.
        let worse_since = history.is_young().then_some(now);
        if worse_since.is_none() {
            history.recent = Answers::NONE;
        }
        Self { began: now, safe, worse_since, search: None }
    }

    /// Tries whether `search` is still needed. It had come to this `limit`.
    pub(super) fn after(
        search: Search,
        history: &mut History,
        found: &Findings,
        limit: f64,
    ) -> Decision {
        history.recent = found.answers;
        let doubt = Self { began: found.now, safe: limit, worse_since: None, search: Some(search) };
        // An outage leaves a limit near 1, at which windows fill slowly. Half of the doublings are skipped.
        let head_start = if search.is_outage() { history.usual.crowd().sqrt() } else { 0.0 };
        let grown = doubt.grow(found, limit);
        Decision::enter(Mode::Doubting(doubt), grown.max(head_start))
    }

    pub(super) fn follows_search(&self) -> bool {
        self.search.is_some()
    }

    pub(super) fn follows_outage(&self) -> bool {
        self.search.is_some_and(|search| search.is_outage())
    }

    fn grow(&self, found: &Findings, limit: f64) -> f64 {
        // After a search the backend is probably still full, so only a crowd that has been heard from counts.
        let is_wary = self.follows_search() && !self.follows_outage();
        limit.max(if is_wary {
            WARY_GROWTH * found.crowd.min(limit)
        } else {
            GROWTH * found.running.min(limit)
        })
    }

    /// `None` if the window has to go on.
    pub(super) fn decide(
        &mut self,
        history: &mut History,
        found: &Findings,
        limit: f64,
    ) -> Option<Decision> {
        let safe = self.safe.min(limit);
        let is_down_again =
            self.follows_outage() && found.is_mostly_too_slow() && found.is_failing();
        if is_down_again || history.is_drowning(found, limit) {
            return Some(self.start_search(history, found, history.below(safe)));
        }
        if self.follows_search() && found.seems_refused() {
            return Some(self.start_search(history, found, safe));
        }
        if self.is_worse(history, found) {
            let Some(worse_since) = self.worse_since else {
                self.worse_since = Some(found.now);
                return Some(Decision::stay(limit.min(safe.max(HALTED * found.running))));
            };
            let lasted = found.now - worse_since;
            if found.is_pressed && lasted >= LASTING {
                return Some(self.start_search(history, found, safe));
            }
            if lasted < UNREACHED {
                return Some(Decision::stay(limit));
            }
            history.recent = found.answers;
        }
        // Behind a cache, each new permit brings a run of hits before its first miss.
        let awaits_misses =
            self.follows_search() && found.has_only_hits(&history.usual) && !found.is_old();
        if awaits_misses || !history.has_heard_enough(found) {
            return None;
        }

        self.worse_since = None;
        if self.follows_outage() {
            self.safe = self.safe.max(found.crowd);
        }
        if !found.has_risen_from(&history.recent) {
            history.recent.absorb(&found.answers, RECENT_OVER);
        }
        let limit = self.grow(found, limit);
        // A search is not forgotten so soon, since an overload may come in bursts.
        if !found.has_risen_from(&history.usual) && !self.follows_search() {
            return Some(Decision::enter(Mode::Trusting, limit));
        }
        if found.now - self.began > LONGEST {
            history.usual = history.recent;
            return Some(Decision::enter(Mode::Trusting, limit));
        }
        Some(Decision::stay(limit))
    }

    fn is_worse(&self, history: &History, found: &Findings) -> bool {
        // What is missing may be a batch that has ended. The usual answers would then still come.
        let lacks_answers =
            found.is_worse_than(&history.recent) && history.usual.are_missing_from(&found.answers);
        lacks_answers || self.search.is_some_and(|search| self.relapses(&search, history, found))
    }

    /// The signs of overload that count only after a search has shown the backend to be small.
    fn relapses(&self, search: &Search, history: &History, found: &Findings) -> bool {
        // One replica of many loses few answers by its own crowd, but knows from its search what is slow.
        let is_slow = found.work.is_some() && search.is_slow(found);
        let lacks_misses = found.is_old() && found.has_only_hits(&history.usual);
        found.running > self.safe && (is_slow || lacks_misses)
    }

    fn start_search(&self, history: &History, found: &Findings, limit: f64) -> Decision {
        let search = match &self.search {
            Some(search) => search.resumed(found.now),
            None => Search::new(history, found),
        };
        Decision::enter(Mode::Searching(search), limit)
    }
}
