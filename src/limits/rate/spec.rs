//! How fast, and how much at once.

use core::fmt;
use core::time::Duration;

/// So many tokens in so much time, and the most that can be saved up.
///
/// ```
/// use aqs::Rate;
/// use std::time::Duration;
///
/// const LOGINS: Rate = Rate::new(5, Duration::from_secs(60));
/// assert_eq!(LOGINS.burst(), 5);
///
/// let bytes = Rate::per_second(125_000_000).with_burst(64 * 1024);
/// assert_eq!((bytes.tokens(), bytes.period()), (125_000_000, Duration::from_secs(1)));
/// ```
///
/// Tokens come evenly, and not in a lump each period. The ratio is kept as it is given, so a token
/// need not be worth a whole number of nanoseconds.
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
    /// If either is zero, or `per` is above 2<sup>64</sup> − 1 nanoseconds (584 years).
    #[track_caller]
    pub const fn new(tokens: u32, per: Duration) -> Self {
        let nanos = per.as_nanos();
        assert!(tokens > 0, "a rate needs at least one token, not zero");
        assert!(nanos > 0, "a rate needs a period longer than zero");
        assert!(nanos <= u64::MAX as u128, "a rate's period is at most 2^64 - 1 ns (584 years)");
        Self { tokens, period_nanos: nanos as u64, burst: tokens }
    }

    /// `tokens` a second, with a burst of `tokens`.
    ///
    /// The burst comes on top of the rate, so one second can see twice `tokens`. To keep within a
    /// strict quota, [lower the burst](Self::with_burst) and take it off the rate.
    ///
    /// # Panics
    ///
    /// If `tokens` is zero.
    #[track_caller]
    pub const fn per_second(tokens: u32) -> Self {
        Self::new(tokens, Duration::from_secs(1))
    }

    /// The same rate, with at most `burst` tokens saved up. That is also the largest request.
    ///
    /// Tokens that come while the bucket is full are lost. To keep up the full rate, let the burst
    /// cover the largest request and the time by which a task may wake late: some milliseconds.
    ///
    /// # Panics
    ///
    /// If `burst` is zero.
    #[must_use]
    #[track_caller]
    pub const fn with_burst(self, burst: u32) -> Self {
        assert!(burst > 0, "a burst needs at least one token, not zero");
        Self { burst, ..self }
    }

    /// How many tokens come in each [`period`](Self::period).
    pub const fn tokens(self) -> u32 {
        self.tokens
    }

    /// The time in which [`tokens`](Self::tokens) come.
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
