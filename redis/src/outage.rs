//! Deciding a request that the server did not decide.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use aqs::{KeyedRateLimiter, Rate, TryRateError};

use crate::RedisRateError;

pub(crate) type Rates = Arc<dyn Fn(&[u8]) -> Option<Rate> + Send + Sync>;

/// A fall-back that can admit requests is there to keep the service up. So requests wait for the
/// server only while the outage is young enough to be a pause or a quick failover.
const SHORT_OUTAGE: Duration = Duration::from_secs(5);

/// What a [`RedisRateLimiter`](crate::RedisRateLimiter) does with a request when the server is
/// silent, cannot be reached, or answers with an error.
///
/// ```
/// use aqs::Rate;
/// use aqs_redis::{Outage, RedisRateLimiter};
///
/// # #[tokio::main] async fn main() {
/// # let mut server = aqs_redis_testbed::Server::start();
/// # let client = server.client();
/// let rate = Rate::per_second(1).with_burst(100);
/// let outage = Outage::Share { replicas: 10 };
/// let limiter = RedisRateLimiter::from_client(client, "api", rate, outage);
///
/// server.kill();
/// assert!(limiter.try_acquire_many("ada", 10).await.is_ok());
/// assert!(limiter.try_acquire_many("ada", 10).await.is_err());
/// # }
/// ```
///
/// Whichever you choose, a key that is known to have no tokens is still refused until its tokens
/// can be there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outage {
    /// Refuses the request with [`Unavailable`](RedisRateError::Unavailable). The limit holds, but
    /// an outage of the server is an outage of your service.
    Refuse,
    /// Admits the request. Your service stays up, with no limit.
    Allow,
    /// Asks a limiter in this process, which has one replica's share of each key's rate and burst.
    /// The share of the burst is rounded down, but is at least one token.
    ///
    /// A request fails with [`Unavailable`](RedisRateError::Unavailable) if it is larger than the
    /// share of the burst. That limiter keeps [a bounded number of keys](crate::RedisRateLimiter::with_max_keys).
    ///
    /// The share is an estimate. If twice as many replicas are running as you said, they let twice
    /// as much through. If the server still decides some requests, the shares come on top, up to
    /// twice the limit in all. If all of a key's requests go to one replica, that key gets only one
    /// share.
    Share {
        /// How many processes share the limit. It must not be zero.
        replicas: u32,
    },
}

/// An [`Outage`], with the state that it needs.
pub(crate) enum Fallback {
    Refuse,
    Allow,
    Share(Box<KeyedRateLimiter<Vec<u8>>>),
}

impl Fallback {
    pub(crate) fn new(
        outage: Outage,
        rate: Rate,
        rates: Option<Rates>,
        max_keys: NonZeroUsize,
    ) -> Self {
        let replicas = match outage {
            Outage::Refuse => return Self::Refuse,
            Outage::Allow => return Self::Allow,
            Outage::Share { replicas } => replicas,
        };
        let mut limiter =
            KeyedRateLimiter::new(share(rate, replicas)).with_max_keys(max_keys.get());
        if let Some(rates) = rates {
            limiter = limiter.with_rates(move |key: &Vec<u8>| Some(share(rates(key)?, replicas)));
        }
        Self::Share(Box::new(limiter))
    }

    /// How old an outage may be before requests stop spending their own time on it.
    pub(crate) fn longest_awaited_outage(&self) -> Duration {
        match self {
            Self::Refuse => Duration::MAX,
            Self::Allow | Self::Share(_) => SHORT_OUTAGE,
        }
    }

    pub(crate) async fn acquire_within(
        &self,
        key: &[u8],
        tokens: u32,
        limit: Duration,
    ) -> Result<(), RedisRateError> {
        let limiter = match self {
            Self::Refuse => return Err(RedisRateError::Unavailable),
            Self::Allow => return Ok(()),
            Self::Share(limiter) => limiter,
        };
        limiter.acquire_within(key, tokens, limit).await.map_err(|error| match error {
            TryRateError::RateLimited { retry_after } => {
                RedisRateError::RateLimited { retry_after }
            }
            _ => RedisRateError::Unavailable,
        })
    }
}

/// One replica's share of `rate`. Stretching the period loses nothing to rounding.
fn share(rate: Rate, replicas: u32) -> Rate {
    let stretched = rate.period().as_nanos() * u128::from(replicas);
    let (tokens, nanos) = match u64::try_from(stretched) {
        Ok(nanos) => (rate.tokens(), nanos),
        // No `Rate` has so long a period, so give the time of one token.
        Err(_) => (1, stretched.div_ceil(rate.tokens().into()).try_into().unwrap_or(u64::MAX)),
    };
    Rate::new(tokens, Duration::from_nanos(nanos)).with_burst((rate.burst() / replicas).max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_share_keeps_the_exact_rate_and_rounds_the_burst_down() {
        assert_eq!(share(Rate::per_second(100), 1), Rate::per_second(100));
        assert_eq!(share(Rate::per_second(100), 7), Rate::new(100, SECOND * 7).with_burst(14));
        assert_eq!(share(Rate::per_second(2), 10), Rate::new(2, SECOND * 10).with_burst(1));
    }

    #[test]
    fn a_share_may_have_a_period_of_millennia() {
        let year = SECOND * 365 * 86_400;
        let daily = Rate::new(1, SECOND * 86_400);
        assert_eq!(share(Rate::new(365_000, year), 1000), daily.with_burst(365));
        assert_eq!(share(Rate::new(1, year), u32::MAX).period(), Duration::from_nanos(u64::MAX));
    }
}
