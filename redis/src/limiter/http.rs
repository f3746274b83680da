//! The limiter as one of the limits of an `HttpLimitLayer`.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use aqs::__meter::{SharedLimit, Tally};
use aqs::{Quota, RemoteLimit, RemoteLimitError};

use crate::bucket::Request;
use crate::question::Answer;
use crate::{RedisRateError, RedisRateLimiter, now};

/// Lets [`HttpLimitLayer::with_remote_rate_per_key`](aqs::HttpLimitLayer::with_remote_rate_per_key)
/// take the limiter. Needs the feature `http`.
///
/// | The limiter's error | Status |
/// | --- | --- |
/// | `RateLimited` | 429, with `Retry-After` |
/// | `Unavailable`, `RateTooSlow` | 503 |
/// | `ExceedsBurst` | 413 |
/// | `KeyTooLong` | 401 |
///
/// The layer's quota headers leave this limit out while its requests fall back.
impl<K: AsRef<[u8]> + Sync> RemoteLimit<K> for RedisRateLimiter {
    async fn take(&self, key: &K, tokens: u32, max_wait: Duration) -> Result<(), RemoteLimitError> {
        let remembers_every_key = &self.server().remembers_every_key;
        if !remembers_every_key.load(Relaxed) {
            remembers_every_key.store(true, Relaxed);
        }
        // The layer counts its own requests.
        let answer = self.decide(key.as_ref(), tokens, max_wait, &mut Tally::uncounted()).await;
        answer.map_err(|error| match error {
            RedisRateError::RateLimited { retry_after } => {
                RemoteLimitError::RateLimited { retry_after }
            }
            RedisRateError::ExceedsBurst => RemoteLimitError::ExceedsBurst,
            RedisRateError::KeyTooLong => RemoteLimitError::InvalidKey,
            RedisRateError::RateTooSlow | RedisRateError::Unavailable => {
                RemoteLimitError::Unavailable
            }
        })
    }

    fn measured(&self) -> Option<SharedLimit> {
        Some(self.0.clone())
    }

    fn known_wait(&self, key: &K, tokens: u32) -> Duration {
        let key = key.as_ref();
        let request = Request::new(tokens, Duration::ZERO);
        // No wait helps a request above the burst, and `take` says so.
        let scale = self.scale_of(key).ok().filter(|scale| tokens <= scale.rate.burst());
        match scale.and_then(|it| self.server().memories.recall(key).answer(it, request, now())) {
            Some(Answer::Refused { retry_after }) => retry_after,
            _ => Duration::ZERO,
        }
    }

    fn known_quota(&self, key: &K) -> Option<Quota> {
        let key = key.as_ref();
        let server = self.server();
        let memory = server.memories.recall(key);
        let sighting = memory.sighting?;
        // The server's bucket says nothing about a request that falls back.
        if memory.has_failed() || server.connection.down_since(&server.stored(key)).is_some() {
            return None;
        }
        let scale = self.scale_of(key).ok()?;
        let (debt, full_in) = sighting.project(scale, now()).unwrap_or_default();
        Some(Quota::new(scale.rate, scale.available(debt), full_in))
    }
}
