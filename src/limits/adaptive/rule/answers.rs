//! How often answers come at each length of hold, and whether some have gone missing.

/// Holds are counted in bands, two for each doubling. The first and the last band take all that lies beyond.
const BANDS: usize = 48;
/// The band that begins at one patience.
const FIRST_LATE: usize = 40;
/// Shifted by this, the bits of a float are its exponent and one bit more, and so count half doublings.
const TO_BAND: u32 = f64::MANTISSA_DIGITS - 2;
/// The first band, as such a count.
const FIRST_BAND: u64 = (1.0_f64.to_bits() >> TO_BAND) - FIRST_LATE as u64;

/// A run of bands is short of answers if it has less than this share of those that are expected.
const SHORT: f64 = 0.6;

// Evidence is the logarithm of how much likelier a shortfall is with a cause than by chance.

/// Enough evidence to call answers missing.
const LIKELY: f64 = 4.5;
/// Enough evidence to act on with no second look.
const CERTAIN: f64 = 9.0;

/// How many answers came in each band.
#[derive(Clone, Copy)]
pub(super) struct Bands([f32; BANDS]);

/// The answers of some span of time. Counts are floats, since old answers fade.
#[derive(Clone, Copy)]
pub(super) struct Answers {
    pub(super) bands: Bands,
    pub(super) time: f64,
    /// How many requests started.
    pub(super) starts: f64,
    /// The mean crowd, multiplied by `time`.
    pub(super) crowd_time: f64,
    /// How many answers came within the patience.
    pub(super) timely: f64,
    /// The sum of those answers' holds.
    pub(super) timely_holds: f64,
}

impl Bands {
    pub(super) const EMPTY: Self = Self([0.0; BANDS]);

    #[inline]
    pub(super) fn count(&mut self, hold: f64) {
        let band = (hold.to_bits() >> TO_BAND).saturating_sub(FIRST_BAND) as usize;
        self.0[band.min(BANDS - 1)] += 1.0;
    }

    fn shortest_hold_in(band: usize) -> f64 {
        f64::from_bits((FIRST_BAND + band as u64) << TO_BAND)
    }
}

impl Answers {
    pub(super) const NONE: Self = Self {
        bands: Bands::EMPTY,
        time: 0.0,
        starts: 0.0,
        crowd_time: 0.0,
        timely: 0.0,
        timely_holds: 0.0,
    };

    pub(super) fn is_empty(&self) -> bool {
        self.time == 0.0
    }

    /// The mean crowd, or zero if nothing is known.
    pub(super) fn crowd(&self) -> f64 {
        if self.is_empty() { 0.0 } else { self.crowd_time / self.time }
    }

    /// The mean hold of the timely answers, if there are any.
    #[inline]
    pub(super) fn work(&self) -> Option<f64> {
        (self.timely > 0.0).then(|| self.timely_holds / self.timely)
    }

    /// Adds `later` answers, and lets the others fade so that all of them span about the time `memory`.
    pub(super) fn absorb(&mut self, later: &Self, memory: f64) {
        let kept = (1.0 - later.time / memory).max(0.0);
        for (count, more) in self.bands.0.iter_mut().zip(later.bands.0) {
            *count = kept as f32 * *count + more;
        }
        self.time = kept * self.time + later.time;
        self.starts = kept * self.starts + later.starts;
        self.crowd_time = kept * self.crowd_time + later.crowd_time;
        self.timely = kept * self.timely + later.timely;
        self.timely_holds = kept * self.timely_holds + later.timely_holds;
    }

    pub(super) fn are_missing_from(&self, later: &Self) -> bool {
        self.shortfall_in(later) > LIKELY
    }

    /// Whether answers are missing beyond doubt.
    pub(super) fn are_gone_from(&self, later: &Self) -> bool {
        self.shortfall_in(later) > CERTAIN
    }

    /// How many answers `later` should have for each of these that took `hold`. Neither of two views expects
    /// too much: added traffic leaves the rate of answers alone, and less traffic leaves their share alone.
    fn scale_to(&self, later: &Self, hold: f64) -> f64 {
        let by_rate = (later.time - hold).max(0.0) / self.time;
        let by_share = later.starts / self.starts;
        by_rate.min(by_share)
    }

    /// The strongest evidence that `later` is short of answers, in any run of neighbouring bands.
    /// A run starts afresh wherever enough came, so that cache hits cannot make up for the misses.
    fn shortfall_in(&self, later: &Self) -> f64 {
        if self.is_empty() {
            return 0.0;
        }
        let mut run = Run::default();
        let mut strongest = 0.0;
        for band in 0..BANDS {
            let before = f64::from(self.bands.0[band]);
            let scale = self.scale_to(later, Bands::shortest_hold_in(band));
            if scale == 0.0 {
                break;
            }
            run.before += before;
            run.expected += scale * before;
            run.found += f64::from(later.bands.0[band]);
            if run.found < SHORT * run.expected {
                strongest = run.evidence().max(strongest);
            } else {
                run = Run::default();
            }
        }
        strongest
    }
}

/// The answers in some neighbouring bands.
#[derive(Default)]
struct Run {
    before: f64,
    expected: f64,
    found: f64,
}

impl Run {
    /// The likelihood-ratio test of two Poisson counts, which also holds where the counts are small.
    fn evidence(&self) -> f64 {
        let Self { before, expected, found } = *self;
        // If nothing had changed, both counts would stand in this ratio to what they should be.
        let ratio = (before + found) / (before + expected);
        let of_found = if found > 0.0 { found * (found / (ratio * expected)).ln() } else { 0.0 };
        of_found - before * ratio.ln()
    }
}
