//! The mode that searches for the least limit that gives full throughput.
//!
//! Climbing alone is blind to a backend that other replicas share. There a higher limit always pays,
//! because it takes throughput from the other replicas, while the backend's queue grows for all of
//! them. Cutting sees that queue, as holds that are longer than the work is known to need.

use core::f64::consts::LN_2;
use core::mem;

use super::doubt::Doubt;
use super::history::History;
use super::window::Findings;
use super::{DROWNING, Decision, HEADROOM, Mode, Settings};

// A step is the logarithm of the factor by which the limit moves.

/// A factor of 2.
const LONGEST_STEP: f64 = LN_2;
/// A factor of 1.15. The limit never rests, so that it notices when the capacity changes.
const SHORTEST_STEP: f64 = 0.14;
/// Steps grow by this factor while they go the same way, and halve when the way changes.
const STEP_GROWTH: f64 = 1.5;
/// A higher limit *pays* if each 1% more of it gives this many percent more throughput.
const PAYS: f64 = 0.25;

/// A measure is believed only beyond this many of its standard errors.
const STANDARD_ERRORS: f64 = 3.0;
/// A window ends after this long, however noisy it is. It gets twice as long if some places have not
/// been heard from, and no more, since long polls may hold those.
const LONG_WINDOW: f64 = 2.0;

/// Holds are *slow* when they are this many times as long as the work is known to need.
const SLOW: f64 = 1.75;
/// If nothing is known about the work, holds are slow above this.
const FIRST_SLOW: f64 = 0.25;
/// A hold that a lower limit has not shortened is not slow, up to this many times its length.
const MARGIN: f64 = 1.1;

/// The first, low limit has done nothing if holds are still this share of what they were.
const NO_SHORTER: f64 = 0.9;
/// That holds only below this share of failures, since work that callers have left may still crowd the backend.
const FEW_FAILURES: f64 = 0.05;
/// A cut divides the limit by this.
const CUT: f64 = 1.5;
/// Cuts have helped once holds have shrunk to this share of what they were.
const HELPED: f64 = 0.75;
/// Cuts that have divided the limit by this much, and have not helped, are undone.
const FUTILE: f64 = 4.0;

/// The search gives way to doubt once the limit has not been pressed for this long.
const UNPRESSED: f64 = 2.0;
/// It also does so after this long, in case it was never needed or cannot see that the overload has ended.
const FIRST_TERM: f64 = 6.0;
/// Each time that it proves to be needed, it lasts this many times as long.
const TERM_GROWTH: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) struct Search {
    began: f64,
    term: f64,
    last_pressed: f64,
    /// The crowd and the holds that started the search, until a window has shown a lower limit to help.
    to_beat: Option<Slowdown>,
    /// Whether there has been a window in which nothing was answered in time.
    is_outage: bool,
    /// The size of the limit's last move, as a step.
    last_move: f64,

    // For climbing.
    is_rising: bool,
    step: f64,
    /// How many steps in a row have gone the same way.
    streak: u32,
    /// What the window before found, if the limit was pressed in it.
    previous: Option<Point>,

    // For cutting.
    slow_above: f64,
    /// Where the present run of cuts began, or last helped.
    before_cuts: Option<Point>,
}

#[derive(Clone, Copy)]
struct Slowdown {
    crowd: f64,
    hold: f64,
}

/// A limit, and how the backend did under it.
#[derive(Clone, Copy)]
struct Point {
    limit: f64,
    hold: f64,
    throughput: f64,
}

impl Search {
    /// Follows the window in which the backend was `found` to be overloaded.
    pub(super) fn new(history: &History, found: &Findings) -> Self {
        let usual_work = history.usual.work().filter(|_| !history.is_young());
        let slow_above = usual_work.map_or(FIRST_SLOW, |work| SLOW * work);
        let is_slowed =
            |hold| usual_work.is_some() && hold > slow_above && !found.is_mostly_too_slow();
        let slowdown = |hold| Slowdown { crowd: found.running, hold };
        let to_beat = found.work.filter(|&hold| is_slowed(hold)).map(slowdown);
        Self { to_beat, ..Self::starting(found.now, FIRST_TERM, slow_above) }
    }

    /// Starts again after a doubt, and still knows what the work needs.
    pub(super) fn resumed(&self, now: f64) -> Self {
        Self::starting(now, TERM_GROWTH * self.term, self.slow_above)
    }

    fn starting(now: f64, term: f64, slow_above: f64) -> Self {
        Self {
            began: now,
            term,
            last_pressed: now,
            to_beat: None,
            is_outage: false,
            last_move: LONGEST_STEP,
            is_rising: true,
            step: CUT.ln(),
            streak: 0,
            previous: None,
            slow_above,
            before_cuts: None,
        }
    }

    /// `None` if the window has to go on.
    pub(super) fn decide(
        &mut self,
        history: &mut History,
        found: &Findings,
        limit: f64,
        settings: &Settings,
    ) -> Option<Decision> {
        if self.is_outage && history.is_young() && found.crowd <= 2.0 {
            // A service that starts in an outage gets its first sight of the work here, from very few answers.
            self.slow_above = self.slow_above.max(2.0 * SLOW * found.work.unwrap_or(0.0));
        }
        let has_enough = self.has_enough(found, limit);
        if (has_enough || self.is_outage) && self.may_give_way(found) {
            return Some(Doubt::after(*self, history, found, limit));
        }
        if !has_enough {
            return None;
        }
        if let Some(slowdown) = self.to_beat.take_if(|_| !is_draining(found, limit)) {
            let is_no_shorter = found.work.is_some_and(|work| work >= NO_SHORTER * slowdown.hold);
            if is_no_shorter && found.failures < FEW_FAILURES {
                // The work has slowed down by itself.
                history.usual = found.answers;
                return Some(Decision::enter(Mode::Trusting, HEADROOM * slowdown.crowd));
            }
        }
        if !found.is_pressed {
            // Such a window says nothing about the limit.
            self.previous = None;
            return Some(Decision::stay(limit));
        }
        Some(Decision::stay(self.step(found, limit, settings)))
    }

    /// Every place is to be heard from once, and the last move is to stand out from the noise.
    fn has_enough(&self, found: &Findings, limit: f64) -> bool {
        let is_clear = found.reports >= found.noise * (STANDARD_ERRORS / self.last_move).powi(2);
        let is_whole = found.reports >= found.turnover(limit);
        let longest = if found.reports >= limit { LONG_WINDOW } else { 2.0 * LONG_WINDOW };
        is_clear && is_whole || found.age >= longest
    }

    pub(super) fn is_outage(&self) -> bool {
        self.is_outage
    }

    /// Never while holds are slow, or a replica would come to take a crowded backend for normal.
    fn may_give_way(&self, found: &Findings) -> bool {
        let unpressed_until = if found.is_pressed { found.now - found.age } else { found.now };
        let is_due = self.is_outage
            || unpressed_until - self.last_pressed >= UNPRESSED
            || found.now - self.began > self.term;
        is_due && !self.is_slow(found) && !found.is_mostly_too_slow()
    }

    /// Takes a window in which `limit` was pressed, and gives the next limit.
    fn step(&mut self, found: &Findings, limit: f64, settings: &Settings) -> f64 {
        self.last_pressed = found.now;
        let is_draining = is_draining(found, limit);
        if !is_draining {
            self.learn(found);
        }
        // By Little's law, which is less noisy than a count, and bears bursts and pauses.
        let throughput = found.used * found.rate;
        let here = Point { limit, hold: found.work.unwrap_or(1.0), throughput };
        let previous = self.previous.replace(here).filter(|point| point.limit != limit);
        let longest_hold = here.hold * (1.0 + found.error());
        self.before_cuts = self.before_cuts.filter(|before| longest_hold >= HELPED * before.hold);

        let is_lowest = limit <= settings.min_limit as f64;
        self.is_outage |= found.work.is_none();
        let next = if found.is_mostly_too_slow() || self.is_slow(found) && !is_draining {
            self.cut(found, here, is_lowest)
        } else if is_draining {
            self.previous = None;
            limit
        } else {
            let should_rise = match previous {
                Some(previous) => pays(previous, here),
                // With no room above, only a step down can give something to compare.
                None => limit < settings.max_limit as f64 || found.failures == 0.0,
            };
            self.climb(limit, previous, should_rise)
        };
        self.last_move = (next / limit).ln().abs().max(SHORTEST_STEP);
        next
    }

    pub(super) fn is_slow(&self, found: &Findings) -> bool {
        found.work.is_none_or(|work| work > self.slow_above * (1.0 + found.error()))
    }

    /// Lowers the threshold for slow holds, if this window shows that the work needs less.
    fn learn(&mut self, found: &Findings) {
        let Some(work) = found.work else { return };
        let needed = work * (1.0 + STANDARD_ERRORS * found.error());
        self.slow_above = self.slow_above.min(SLOW * needed);
    }

    /// Lowers the limit, unless that has been tried and has not made holds shorter. In that case the
    /// work itself is this slow, and the limit goes back to where it was.
    fn cut(&mut self, found: &Findings, here: Point, is_lowest: bool) -> f64 {
        let before = self.before_cuts.filter(|before| here.limit < before.limit).unwrap_or(here);
        let is_futile = is_lowest || FUTILE * here.limit <= before.limit;
        self.streak = 0;
        self.is_rising = is_futile && !found.is_mostly_too_slow();
        if self.is_rising {
            // With the longer hold, replicas would outbid each other until the backend drowned.
            let needed = here.hold.min(before.hold) * (1.0 + 2.0 * found.error());
            self.slow_above = MARGIN * needed;
            self.step = LONGEST_STEP;
            self.previous = None;
            self.before_cuts = None;
            return before.limit;
        }
        self.step = SHORTEST_STEP;
        self.before_cuts = Some(before);
        let divisor = if found.work.is_none() { DROWNING } else { CUT };
        (found.used / divisor).min(here.limit - 1.0)
    }

    /// Takes a step. When the way changes, the last step was a mistake, and it is undone first.
    fn climb(&mut self, limit: f64, previous: Option<Point>, should_rise: bool) -> f64 {
        let has_turned = mem::replace(&mut self.is_rising, should_rise) != should_rise;
        if let Some(previous) = previous.filter(|_| has_turned) {
            self.streak = 0;
            self.step = (self.step / 2.0).max(SHORTEST_STEP);
            return previous.limit;
        }

        self.streak = self.streak.saturating_add(1);
        if self.streak >= 2 {
            self.step = (self.step * STEP_GROWTH).min(LONGEST_STEP);
        }
        match should_rise {
            true => (limit * self.step.exp()).max(limit + 1.0),
            false => (limit / self.step.exp()).min(limit - 1.0),
        }
    }
}

/// Whether the window has heard from an earlier, larger crowd, whose holds say little about this `limit`.
fn is_draining(found: &Findings, limit: f64) -> bool {
    found.crowd > limit + 1.0
}

/// Whether the higher of two limits pays.
fn pays(one: Point, other: Point) -> bool {
    (one.throughput / other.throughput).ln() / (one.limit / other.limit).ln() > PAYS
}
