//! A rate as people write it.
//!
//! ```text
//! rate   = number [noun] ("/" | "per" | "every") period [[","] "burst" ["=" | ":"] number]
//! period = unit | number unit {number unit}
//! ```
//!
//! Numbers are read as exact fractions, so a rate is either kept as it was written or refused.

use alloc::format;
use core::fmt::{self, Write};
use core::str::FromStr;

use super::error::Fault;
use super::{InvalidRateError, Rate};

const SECOND: u64 = 1_000_000_000;
const DAY: u64 = 86_400 * SECOND;
/// The parts of a nanosecond in which a period is added up, so that every decimal is kept.
const GRAINS: u128 = 10_u128.pow(Fraction::MOST_DECIMALS as u32);

/// Each unit's nanoseconds and names, the longest unit first. The first name is the one written.
const UNITS: [(u64, &[&str]); 8] = [
    (7 * DAY, &["w", "week", "weeks"]),
    (DAY, &["d", "day", "days"]),
    (3600 * SECOND, &["h", "hr", "hrs", "hour", "hours"]),
    (60 * SECOND, &["min", "m", "mins", "minute", "minutes"]),
    (SECOND, &["s", "sec", "secs", "second", "seconds"]),
    (1_000_000, &["ms", "msec", "millis", "millisecond", "milliseconds"]),
    // The micro sign and the Greek letter look the same.
    (1000, &["us", "\u{b5}s", "\u{3bc}s", "usec", "micros", "microsecond", "microseconds"]),
    (1, &["ns", "nsec", "nanos", "nanosecond", "nanoseconds"]),
];
const UNEVEN_UNITS: &[&str] = &["mo", "month", "months", "y", "yr", "year", "years"];
const NOUNS: &[&str] = &["r", "req", "reqs", "request", "requests", "token", "tokens"];

/// Writes the [text form](Rate#text-form), such as `100/s`, `1/250ms` or `1000/h burst 50`.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fits = |(nanos, _): &(u64, _)| self.period_nanos % nanos == 0;
        let (nanos, names) = UNITS.into_iter().find(fits).expect("the last unit is a nanosecond");
        let mut text = match self.period_nanos / nanos {
            1 => format!("{}/{}", self.tokens, names[0]),
            units => format!("{}/{units}{}", self.tokens, names[0]),
        };
        if self.burst != self.tokens {
            write!(text, " burst {}", self.burst)?;
        }
        f.pad(&text)
    }
}

/// Reads the [text form](Rate#text-form).
impl FromStr for Rate {
    type Err = InvalidRateError;

    fn from_str(text: &str) -> Result<Self, InvalidRateError> {
        one_rate(text)
            .map_err(|error| if is_list(text) { Fault::SeveralRates.into() } else { error })
    }
}

/// Whether `text` holds several rates, as `10/minute;100/hour` does.
fn is_list(text: &str) -> bool {
    text.split([';', ',', '|', '\n']).filter(|part| one_rate(part).is_ok()).count() > 1
}

fn one_rate(text: &str) -> Result<Rate, InvalidRateError> {
    let mut text = Reader(text.trim());
    let count = text.number(Fault::TooManyTokens)?.ok_or(Fault::Malformed)?;
    text.skip_word(NOUNS);
    if !(text.skip_sign(&['/']) || text.skip_word(&["per", "every"])) {
        return Err(if text.is_empty() { Fault::NoPeriod } else { Fault::Malformed }.into());
    }
    let rate = exact_rate(count, text.period()?)?;
    let burst = text.burst()?;
    Ok(burst.map_or(rate, |burst| rate.with_burst(burst)))
}

/// `count` tokens in a `period` of [`GRAINS`]. A fraction of a token lengthens the period: 2.5 in a
/// second are 5 in two seconds.
fn exact_rate(count: Fraction, period: u128) -> Result<Rate, InvalidRateError> {
    let burst = u32::try_from(count.above.div_ceil(count.below)).or(Err(Fault::TooManyTokens))?;
    let tokens = u32::try_from(count.above).or(Err(Fault::TooPrecise))?;
    let period = period.checked_mul(count.below).ok_or(Fault::PeriodTooLong)?;
    if period % GRAINS != 0 {
        return Err(Fault::TooPrecise.into());
    }
    Ok(Rate::from_nanos(tokens, period / GRAINS)?.with_burst(burst))
}

/// In its lowest terms.
#[derive(Clone, Copy)]
struct Fraction {
    above: u128,
    below: u128,
}

impl Fraction {
    const MOST_DECIMALS: usize = 18;

    /// Reads digits with at most one decimal point. A number too large to read is `too_large`.
    fn parse(text: &str, too_large: Fault) -> Result<Self, Fault> {
        let (whole, decimals) = text.split_once('.').unwrap_or((text, ""));
        if text.contains([',', '\'']) || decimals.contains('.') {
            return Err(Fault::AmbiguousNumber);
        }
        let is_grouped = |group: &str| group.starts_with(|c: char| c.is_ascii_digit());
        if text.ends_with('.')
            || decimals.contains('_')
            || !whole.split('_').skip(1).all(is_grouped)
        {
            return Err(Fault::Malformed);
        }
        let decimals = decimals.trim_end_matches('0');
        if decimals.len() > Self::MOST_DECIMALS {
            return Err(Fault::TooPrecise);
        }
        let mut digits = whole.chars().chain(decimals.chars()).filter_map(|c| c.to_digit(10));
        let above =
            digits.try_fold(0_u128, |n, digit| n.checked_mul(10)?.checked_add(digit.into()));
        Ok(Self::reduced(above.ok_or(too_large)?, 10_u128.pow(decimals.len() as u32)))
    }

    fn reduced(above: u128, below: u128) -> Self {
        let mut divisor = below;
        let mut rest = above;
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        Self { above: above / divisor, below: below / divisor }
    }
}

/// The text that is still to be read. It never starts with a space.
#[derive(Clone, Copy)]
struct Reader<'a>(&'a str);

impl<'a> Reader<'a> {
    fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(self.0.find(|c| !belongs(c)).unwrap_or(self.0.len()));
        self.0 = rest.trim_start();
        taken
    }

    fn skip_sign(&mut self, signs: &[char]) -> bool {
        self.0.strip_prefix(signs).map(|rest| self.0 = rest.trim_start()).is_some()
    }

    fn skip_word(&mut self, words: &[&str]) -> bool {
        let mut ahead = *self;
        let is_there = is_among(ahead.take_while(char::is_alphabetic), words);
        if is_there {
            *self = ahead;
        }
        is_there
    }

    /// The text of a number, if one comes next.
    fn digits(&mut self) -> Result<Option<&'a str>, Fault> {
        if self.0.starts_with('-') {
            return Err(Fault::Negative);
        }
        if !self.0.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return Ok(None);
        }
        let number = self.take_while(|c| c.is_ascii_digit() || "._,'".contains(c));
        // As in `1 000`.
        if self.0.starts_with(|c: char| c.is_ascii_digit()) {
            return Err(Fault::AmbiguousNumber);
        }
        Ok(Some(number))
    }

    /// A number that means the same in every country, if a number comes next.
    fn number(&mut self, too_large: Fault) -> Result<Option<Fraction>, Fault> {
        match self.digits()? {
            Some(digits) if may_be_thousands(digits) => Err(Fault::AmbiguousNumber),
            digits => digits.map(|digits| Fraction::parse(digits, too_large)).transpose(),
        }
    }

    /// A unit alone, or a sum such as `1m30s`, in [`GRAINS`].
    fn period(&mut self) -> Result<u128, Fault> {
        let Some(first) = self.number(Fault::PeriodTooLong)? else {
            return Ok(u128::from(self.unit()?) * GRAINS);
        };
        let mut sum = self.span_of(first)?;
        // Nobody means thousands by the point in `1m30.125s`.
        while let Some(digits) = self.digits()? {
            let span = self.span_of(Fraction::parse(digits, Fault::PeriodTooLong)?)?;
            sum = sum.checked_add(span).ok_or(Fault::PeriodTooLong)?;
        }
        Ok(sum)
    }

    /// Reads a unit, and gives `count` of that unit in [`GRAINS`].
    fn span_of(&mut self, count: Fraction) -> Result<u128, Fault> {
        let step = u128::from(self.unit()?) * (GRAINS / count.below);
        step.checked_mul(count.above).ok_or(Fault::PeriodTooLong)
    }

    /// The unit's nanoseconds.
    fn unit(&mut self) -> Result<u64, Fault> {
        match self.take_while(char::is_alphabetic) {
            "M" => Err(Fault::AmbiguousUnit),
            word if is_among(word, UNEVEN_UNITS) => Err(Fault::UnevenUnit),
            word => {
                let unit = UNITS.into_iter().find(|(_, names)| is_among(word, names));
                unit.map(|(nanos, _)| nanos).ok_or(Fault::UnknownUnit)
            }
        }
    }

    /// Reads the rest of the text, which is a burst or nothing.
    fn burst(mut self) -> Result<Option<u32>, Fault> {
        if self.is_empty() {
            return Ok(None);
        }
        self.skip_sign(&[',']);
        if !self.skip_word(&["burst"]) {
            return Err(Fault::Malformed);
        }
        self.skip_sign(&['=', ':']);
        match self.number(Fault::BurstTooLarge)?.filter(|_| self.is_empty()) {
            None => Err(Fault::Malformed),
            Some(Fraction { above: 0, .. }) => Err(Fault::ZeroBurst),
            Some(Fraction { above, below: 1 }) => {
                above.try_into().map(Some).or(Err(Fault::BurstTooLarge))
            }
            Some(_) => Err(Fault::FractionalBurst),
        }
    }
}

/// Whether the point in `digits` could mark thousands, as in `1.000`.
fn may_be_thousands(digits: &str) -> bool {
    digits.split_once('.').is_some_and(|(whole, decimals)| {
        matches!(whole.len(), 1..=3) && !whole.starts_with('0') && decimals.len() == 3
    })
}

fn is_among(word: &str, words: &[&str]) -> bool {
    words.iter().any(|known| word.eq_ignore_ascii_case(known))
}
