//! The arithmetic of a token bucket, in whole numbers.
//!
//! A bucket is described by its *debt*: the time that it needs to be full again. Taking tokens adds
//! their cost to the debt, and passing time pays it off. A request has to wait for as long as it
//! would leave the debt above the cost of a whole burst.
//!
//! A token need not cost a whole number of microseconds, so debts are counted in *grains*. If `n`
//! tokens come in `d` microseconds, then a microsecond is `n` grains and a token is `d` grains.
//! The ratio is not reduced, because fine grains keep the rounding small when the rate changes.

use std::time::Duration;

use aqs::Rate;

/// These two limits keep every sum in the script below 2<sup>53</sup>, until the year 2148.
const LONGEST_FILL_MICROS: u128 = 1 << 51;
const LONGEST_WAIT_MICROS: u64 = 1 << 50;

/// Measures tokens and time in the grains of one [`Rate`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Scale {
    pub(crate) rate: Rate,
}

/// What one caller wants of a bucket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) tokens: u32,
    pub(crate) longest_wait_micros: u64,
}

impl Request {
    pub(crate) fn new(tokens: u32, longest_wait: Duration) -> Self {
        let micros = u64::try_from(longest_wait.as_micros()).unwrap_or(u64::MAX);
        Self { tokens, longest_wait_micros: micros.min(LONGEST_WAIT_MICROS) }
    }

    /// What is left of the request after `delay`. Only whole milliseconds count, so that equal
    /// requests mostly stay equal, and the script can take them as one run.
    pub(crate) fn after(self, delay: Duration) -> Self {
        let micros = u64::try_from(delay.as_millis() * 1000).unwrap_or(u64::MAX);
        Self { longest_wait_micros: self.longest_wait_micros.saturating_sub(micros), ..self }
    }
}

impl Scale {
    /// `None` if an empty bucket would take more than 71 years to fill.
    pub(crate) fn of(rate: Rate) -> Option<Self> {
        let scale = Self { rate };
        (scale.capacity() < scale.grains_in(LONGEST_FILL_MICROS)).then_some(scale)
    }

    pub(crate) fn cost(self, tokens: u32) -> u128 {
        self.rate.period().as_nanos() * u128::from(tokens)
    }

    /// The cost of a whole burst.
    pub(crate) fn capacity(self) -> u128 {
        self.cost(self.rate.burst())
    }

    pub(crate) fn grains_in(self, micros: u128) -> u128 {
        micros * 1000 * u128::from(self.rate.tokens())
    }

    /// The whole tokens in a bucket that has `debt`.
    pub(crate) fn available(self, debt: u128) -> u32 {
        (self.capacity().saturating_sub(debt) / self.cost(1)) as u32
    }

    /// How long an empty bucket takes to fill.
    pub(crate) fn fill_time(self) -> Duration {
        Duration::from_micros((self.capacity() / self.grains_in(1)) as u64)
    }

    /// The script's step. If `request` can be served in time, it adds the cost to `debt` and gives
    /// `Ok`. Either way it gives the time until the tokens are there.
    pub(crate) fn take(self, debt: &mut u128, request: Request) -> Result<Duration, Duration> {
        let after = *debt + self.cost(request.tokens);
        let excess = after.saturating_sub(self.capacity());
        let micros = excess.div_ceil(self.grains_in(1)).try_into().unwrap_or(u64::MAX);
        if micros > request.longest_wait_micros {
            return Err(Duration::from_micros(micros));
        }
        *debt = after;
        Ok(Duration::from_micros(micros))
    }
}
