mod bulkhead;
mod clock;
mod hooks;
#[cfg(all(feature = "quanta", not(miri)))]
mod quanta;
mod rate;
mod rate_hostile;
mod rate_pause;
mod rate_settle;
mod rate_slack;
mod rate_text;
mod rate_waits;
mod rate_within;
#[cfg(feature = "tower")]
mod tower;

use std::time::Duration;

use aqs::{ManualClock, Rate, RateLimiter, TryRateError};

const SECOND: Duration = Duration::from_secs(1);
const NANOSECOND: Duration = Duration::from_nanos(1);

/// A limiter whose burst has just been taken.
fn emptied(rate: Rate) -> (RateLimiter<ManualClock>, ManualClock) {
    let clock = ManualClock::new();
    let limiter = RateLimiter::with_clock(rate, clock.clone());
    limiter.try_acquire_many(rate.burst()).unwrap();
    (limiter, clock)
}

/// One token a second, and none left of a burst of five.
fn slow() -> (RateLimiter<ManualClock>, ManualClock) {
    emptied(Rate::per_second(1).with_burst(5))
}

fn limited(retry_after: Duration) -> Result<(), TryRateError> {
    Err(TryRateError::RateLimited { retry_after })
}
