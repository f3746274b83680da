//! The search for the least limit that gives full throughput.
//!
//! Climbing alone is blind to a backend that other replicas share. There a higher limit always pays,
//! because it takes throughput from the other replicas, while the backend's queue grows for all of
//! them. Cutting sees that queue, as holds that are longer than the work is known to need.

use core::f64::consts::LN_2;
use core::mem;

use super::window::Findings;
use super::{DROWNING, MEMORY, Settings};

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
/// A mean is *precise* if its standard error is below this share of it.
const PRECISE: f64 = 0.15;

/// Holds are *slow* when they are this many times as long as the work is known to need.
const SLOW: f64 = 1.75;
/// If nothing is known about the work, holds are slow above this.
const FIRST_SLOW: f64 = 0.25;
/// A hold that a lower limit has not shortened is not slow, up to this many times its length.
const HEADROOM: f64 = 1.1;
/// The hold at the last safe crowd excuses holds up to this. Longer ones may be other replicas' doing.
const EXCUSED: f64 = 0.06;

/// A cut divides the limit by this.
const CUT: f64 = 1.5;
/// Cuts have helped once holds have shrunk to this share of what they were.
const HELPED: f64 = 0.75;
/// Cuts that have divided the limit by this much, and have not helped, are undone.
const FUTILE: f64 = 4.0;

/// An outage is over once no more than this share of the requests fail.
const FEW_FAILURES: f64 = 0.1;

/// After a lull this long, the next work to press the limit may be of another kind, such as a batch.
const LULL: f64 = 4.0;
/// In a lull, less than this share of the limit is in use.
const QUIET: f64 = 0.25;

pub(super) struct Search {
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

/// A limit, and how the backend did under it.
#[derive(Clone, Copy)]
struct Point {
    limit: f64,
    hold: f64,
    throughput: f64,
}

impl Search {
    /// `usual_work` is the mean hold while the backend was trusted, and `safe_work` that at the last safe crowd.
    pub(super) fn new(usual_work: Option<f64>, safe_work: f64) -> Self {
        let slow = |work: f64| (SLOW * work).max((SLOW * safe_work).min(EXCUSED));
        Self {
            is_outage: false,
            last_move: LONGEST_STEP,
            is_rising: true,
            step: CUT.ln(),
            streak: 0,
            previous: None,
            slow_above: usual_work.map_or(FIRST_SLOW, slow),
            before_cuts: None,
        }
    }

    /// Every place is to be heard from once, and the last move is to stand out from the noise.
    pub(super) fn has_enough(&self, found: &Findings, limit: f64) -> bool {
        let is_clear = found.reports >= found.noise * (STANDARD_ERRORS / self.last_move).powi(2);
        let is_whole = found.reports >= found.turnover(limit);
        let longest = if found.reports >= limit { LONG_WINDOW } else { 2.0 * LONG_WINDOW };
        is_clear && is_whole || found.age >= longest
    }

    pub(super) fn is_outage(&self) -> bool {
        self.is_outage
    }

    pub(super) fn is_outage_over(&self, found: &Findings) -> bool {
        self.is_outage && found.failures < FEW_FAILURES && !self.is_slow(found)
    }

    /// Whether the limit has had room for long enough, since the time at which it was `last_pressed`.
    pub(super) fn has_expired(found: &Findings, last_pressed: f64) -> bool {
        let until = if found.is_pressed { found.now - found.age } else { found.now };
        until - last_pressed >= MEMORY && !found.is_hopeless()
    }

    /// Whether holds are slow under a limit that is well used but not reached. Trust must not return then,
    /// or a replica would come to take a crowded backend for normal.
    pub(super) fn is_crowded_by_others(&self, found: &Findings, limit: f64) -> bool {
        self.is_slow(found) && !is_quiet(found, limit)
    }

    /// Takes a window in which the limit was not pressed, and so says nothing about the limit.
    pub(super) fn rest(&mut self, found: &Findings, limit: f64, last_pressed: f64) {
        // A replica whose share happens to fit under its limit is in no lull. If it forgot what the work
        // needs, it would learn that anew from a crowded backend, and crowd it more.
        if is_quiet(found, limit) && found.now - last_pressed >= LULL {
            self.slow_above = f64::INFINITY;
        }
        self.previous = None;
    }

    /// Takes a window in which `limit` was pressed, and gives the next limit.
    pub(super) fn step(&mut self, found: &Findings, limit: f64, settings: &Settings) -> f64 {
        self.learn(found);
        // By Little's law, which is less noisy than a count, and bears bursts and pauses.
        let throughput = found.used * found.rate;
        let here = Point { limit, hold: found.work.unwrap_or(1.0), throughput };
        let previous = self.previous.replace(here).filter(|point| point.limit != limit);
        let longest_hold = here.hold * (1.0 + found.error());
        self.before_cuts = self.before_cuts.filter(|before| longest_hold >= HELPED * before.hold);

        let is_lowest = limit <= settings.min_limit as f64;
        self.is_outage |= found.work.is_none();
        let next = if found.is_hopeless() || self.is_slow(found) {
            self.cut(found, here, is_lowest)
        } else if found.is_starved(limit) {
            self.previous = None;
            CUT * limit.max(found.crowd)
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

    fn is_slow(&self, found: &Findings) -> bool {
        found.work.is_none_or(|work| work > self.slow_above * (1.0 + found.error()))
    }

    /// Lowers the threshold for slow holds, if this window shows that the work needs less. A window with
    /// few reports may merely have missed the long holds.
    fn learn(&mut self, found: &Findings) {
        let Some(work) = found.work.filter(|_| found.error() < PRECISE) else { return };
        let needed = work * (1.0 + STANDARD_ERRORS * found.error());
        self.slow_above = self.slow_above.min(SLOW * needed);
    }

    /// Lowers the limit, unless that has been tried and has not made holds shorter. In that case the
    /// work itself is this slow, and the limit goes back to where it was.
    fn cut(&mut self, found: &Findings, here: Point, is_lowest: bool) -> f64 {
        let before = self.before_cuts.filter(|before| here.limit < before.limit).unwrap_or(here);
        let is_futile = is_lowest || FUTILE * here.limit <= before.limit;
        self.streak = 0;
        self.is_rising = is_futile && !found.is_hopeless();
        if self.is_rising {
            // With the longer hold, replicas would outbid each other until the backend drowned.
            let needed = here.hold.min(before.hold) * (1.0 + 2.0 * found.error());
            self.slow_above = HEADROOM * needed;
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

fn is_quiet(found: &Findings, limit: f64) -> bool {
    found.crowd - 1.0 < QUIET * limit
}

/// Whether the higher of two limits pays.
fn pays(one: Point, other: Point) -> bool {
    (one.throughput / other.throughput).ln() / (one.limit / other.limit).ln() > PAYS
}
