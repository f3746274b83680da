//! The value `Rate`: how fast, and how much at once.

mod error;
#[cfg(feature = "serde")]
mod serde;
mod text;

use core::fmt;
use core::time::Duration;

use error::Fault;
pub use error::InvalidRateError;

/// How fast a rate limiter earns tokens, and how many tokens it can save up.
///
/// ```
/// use aqs::Rate;
/// use std::time::Duration;
///
/// const LOGINS: Rate = Rate::per_minute(5);
/// assert_eq!(LOGINS.burst(), 5);
///
/// let bytes = Rate::per_second(125_000_000).with_burst(64 * 1024);
/// assert_eq!((bytes.tokens(), bytes.period()), (125_000_000, Duration::from_secs(1)));
///
/// assert_eq!("1000/h burst 50".parse(), Ok(Rate::per_hour(1000).with_burst(50)));
/// ```
///
/// A request costs one or more *tokens*. A limiter earns tokens evenly, so five a minute means one
/// token every twelve seconds. The *burst* is the most tokens that a limiter can save up. By
/// default the burst is the tokens of one period.
///
/// A rate keeps the numbers that it was given, and nothing is rounded. Two rates are equal only if
/// their tokens, periods and bursts are all equal.
///
/// # Text form
///
/// `parse` reads a rate from a setting, and `to_string` writes a text that parses to the same rate.
/// With the feature `serde`, a rate is serialized as that text.
///
/// | Text | Rate |
/// | --- | --- |
/// | `100/s`, `100 / second`, `100 requests per second`, `100r/s` | 100 a second |
/// | `5/Min`, `5/m` | 5 a minute |
/// | `1000 per hour`, `1_000/h` | 1,000 an hour |
/// | `1/250ms`, `1 every 0.25 seconds` | one in 250 ms |
/// | `10/1m30s`, `10 per 1 minute 30 seconds` | 10 in 90 seconds. The period may be written as Go writes a duration |
/// | `1000/h burst 50`, `1000/h, burst=50` | 1,000 an hour, with a burst of 50 |
/// | `0.5/s` | one in two seconds |
/// | `2.5/s` | five in two seconds, with a burst of 3, which is 2.5 rounded up |
///
/// The units are `ns`, `us`, `ms`, `s`, `min`, `h`, `d` and `w`, or their English names, in upper
/// or lower case. A text that could mean two things is an [error](InvalidRateError): `1,000/s` and
/// `1.000/s` mean one in some countries and a thousand in others, and `5/M` could be a minute or a
/// month. For the same reason, write the period `1.125s` as `1125ms`.
///
/// A text holds one rate. For `10/minute;100/hour`, give each rate as a limit of its own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rate {
    pub(super) tokens: u32,
    pub(super) period_nanos: u64,
    pub(super) burst: u32,
}

impl Rate {
    /// `tokens` in every `per`, with a burst of `tokens`.
    ///
    /// # Panics
    ///
    /// If either is zero, or `per` is above 2<sup>64</sup> − 1 nanoseconds (584 years). For numbers
    /// that come from a setting, use [`try_new`](Self::try_new).
    #[track_caller]
    pub const fn new(tokens: u32, per: Duration) -> Self {
        match Self::try_new(tokens, per) {
            Ok(rate) => rate,
            Err(error) => panic!("{}", error.0.message()),
        }
    }

    /// As [`new`](Self::new), but returns an error where that panics.
    ///
    /// # Errors
    ///
    /// If `tokens` or `per` is zero, or `per` is above 2<sup>64</sup> − 1 nanoseconds (584 years).
    pub const fn try_new(tokens: u32, per: Duration) -> Result<Self, InvalidRateError> {
        Self::from_nanos(tokens, per.as_nanos())
    }

    const fn from_nanos(tokens: u32, nanos: u128) -> Result<Self, InvalidRateError> {
        let fault = match (tokens, nanos) {
            (0, _) => Fault::ZeroTokens,
            (_, 0) => Fault::ZeroPeriod,
            _ if nanos > u64::MAX as u128 => Fault::PeriodTooLong,
            _ => return Ok(Self { tokens, period_nanos: nanos as u64, burst: tokens }),
        };
        Err(InvalidRateError(fault))
    }

    /// `tokens` a second, with a burst of `tokens`.
    ///
    /// The burst comes on top of the rate, so a limiter can give out twice `tokens` in one second.
    /// To keep within a strict quota, [lower the burst](Self::with_burst), and subtract the burst
    /// from the rate.
    ///
    /// # Panics
    ///
    /// If `tokens` is zero.
    #[track_caller]
    pub const fn per_second(tokens: u32) -> Self {
        Self::new(tokens, Duration::from_secs(1))
    }

    /// `tokens` a minute, with a burst of `tokens`.
    ///
    /// # Panics
    ///
    /// If `tokens` is zero.
    #[track_caller]
    pub const fn per_minute(tokens: u32) -> Self {
        Self::new(tokens, Duration::from_secs(60))
    }

    /// `tokens` an hour, with a burst of `tokens`.
    ///
    /// # Panics
    ///
    /// If `tokens` is zero.
    #[track_caller]
    pub const fn per_hour(tokens: u32) -> Self {
        Self::new(tokens, Duration::from_secs(3600))
    }

    /// The same rate, with at most `burst` tokens saved up. No request can be larger than the
    /// burst.
    ///
    /// A limiter that has saved up its whole burst earns nothing more, and a task wakes a little
    /// later than it asked to. So to reach the full rate, let the burst cover the largest request
    /// plus the tokens of some milliseconds.
    ///
    /// # Panics
    ///
    /// If `burst` is zero.
    #[must_use]
    #[track_caller]
    pub const fn with_burst(self, burst: u32) -> Self {
        assert!(burst > 0, "{}", Fault::ZeroBurst.message());
        Self { burst, ..self }
    }

    /// How many tokens are earned in each [`period`](Self::period).
    pub const fn tokens(self) -> u32 {
        self.tokens
    }

    /// The time in which [`tokens`](Self::tokens) are earned.
    pub const fn period(self) -> Duration {
        Duration::from_nanos(self.period_nanos)
    }

    /// The most tokens that can be saved up.
    pub const fn burst(self) -> u32 {
        self.burst
    }
}

impl fmt::Debug for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rate")
            .field("tokens", &self.tokens)
            .field("period", &self.period())
            .field("burst", &self.burst)
            .finish()
    }
}
