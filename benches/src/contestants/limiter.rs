use std::{num::NonZeroU32, time::Duration};

use governor::Quota;

use super::{Contestant, identify};

/// governor on its default clock, which reads the processor's counter.
pub type Governor = governor::DefaultDirectRateLimiter;

/// A token bucket that starts full.
pub trait Limiter: Contestant {
    /// What the crate's wait gives: nothing, or a `Result`.
    type Outcome;

    fn new(per_second: u32, burst: u32) -> Self;

    fn try_acquire(&self) -> bool;

    fn acquire(&self) -> impl Future<Output = Self::Outcome> + Send;

    fn is_token(_outcome: Self::Outcome) -> bool {
        true
    }
}

identify! {
    aqs::RateLimiter => AQS, Fair;
    // It has no queue: whoever is refused sleeps and asks again.
    Governor => GOVERNOR, Unfair;
    leaky_bucket::RateLimiter => LEAKY_BUCKET, Fair;
}

impl Limiter for aqs::RateLimiter {
    type Outcome = Result<(), aqs::RateError>;

    fn new(per_second: u32, burst: u32) -> Self {
        Self::new(aqs::Rate::per_second(per_second).with_burst(burst))
    }

    #[inline]
    fn try_acquire(&self) -> bool {
        Self::try_acquire(self).is_ok()
    }

    #[inline]
    fn acquire(&self) -> impl Future<Output = Self::Outcome> + Send {
        Self::acquire(self)
    }

    #[inline]
    fn is_token(outcome: Self::Outcome) -> bool {
        outcome.is_ok()
    }
}

impl Limiter for Governor {
    type Outcome = ();

    fn new(per_second: u32, burst: u32) -> Self {
        let positive = |count| NonZeroU32::new(count).expect("rates and bursts are positive");
        let quota = Quota::per_second(positive(per_second)).allow_burst(positive(burst));
        Self::direct(quota)
    }

    #[inline]
    fn try_acquire(&self) -> bool {
        self.check().is_ok()
    }

    #[inline]
    fn acquire(&self) -> impl Future<Output = ()> + Send {
        self.until_ready()
    }
}

impl Limiter for leaky_bucket::RateLimiter {
    type Outcome = ();

    fn new(per_second: u32, burst: u32) -> Self {
        // It refills in steps, and loses what tokio's timer adds to each. A whole burst to a step
        // therefore brings it closest to its rate.
        Self::builder()
            .interval(Duration::from_secs(burst.into()) / per_second)
            .refill(burst as usize)
            .max(burst as usize)
            .initial(burst as usize)
            .build()
    }

    #[inline]
    fn try_acquire(&self) -> bool {
        Self::try_acquire(self, 1)
    }

    #[inline]
    fn acquire(&self) -> impl Future<Output = ()> + Send {
        self.acquire_one()
    }
}
