//! What has happened so far. Every call, error and fall-back is reported here.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use redis::RedisError;

use crate::lock;
use crate::report::Report;

/// How a [`RedisRateLimiter`](crate::RedisRateLimiter) and its clones have fared with the server.
///
/// ```
/// # use {aqs::Rate, aqs_redis::{Outage, RedisRateLimiter}};
/// # #[tokio::main] async fn main() {
/// # let server = aqs_redis_testbed::Server::start();
/// # let limiter = RedisRateLimiter::from_client(server.client(), "api", Rate::per_second(9), Outage::Allow)
/// #     .with_timeout(std::time::Duration::from_secs(30));
/// limiter.try_acquire("ada").await.unwrap();
/// let counts = limiter.counts();
/// assert_eq!((counts.calls, counts.errors, counts.fallbacks), (1, 0, 0));
/// # }
/// ```
///
/// The counts only grow, and are read one after another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct RedisRateCounts {
    /// Calls to the server on behalf of requests. One call can decide many requests.
    pub calls: u64,
    /// Calls and attempts to connect that failed or timed out.
    pub errors: u64,
    /// Requests that were decided by the [`Outage`](crate::Outage), whether admitted or refused.
    pub fallbacks: u64,
}

pub(crate) struct Counters {
    calls: AtomicU64,
    errors: AtomicU64,
    fallbacks: AtomicU64,
    last_error: Mutex<Option<RedisError>>,
    report: Report,
}

impl Counters {
    pub(crate) fn new(name: &str) -> Self {
        Self {
            calls: AtomicU64::new(0),
            errors: AtomicU64::new(0),
            fallbacks: AtomicU64::new(0),
            last_error: Mutex::new(None),
            report: Report::new(name),
        }
    }

    pub(crate) fn count_call(&self) {
        self.calls.fetch_add(1, Relaxed);
    }

    pub(crate) fn count_reply(&self, round_trip: Duration) {
        self.report.round_trip(round_trip);
    }

    pub(crate) fn count_error(&self, error: RedisError) {
        self.keep_error(error);
        self.report_error();
    }

    /// The half of [`count_error`](Self::count_error) that may run under a lock.
    pub(crate) fn keep_error(&self, error: RedisError) {
        *lock(&self.last_error) = Some(error);
        self.errors.fetch_add(1, Relaxed);
    }

    pub(crate) fn report_error(&self) {
        self.report.error();
    }

    pub(crate) fn count_fallback(&self) {
        self.fallbacks.fetch_add(1, Relaxed);
        self.report.fallback();
    }

    pub(crate) fn last_error(&self) -> Option<RedisError> {
        lock(&self.last_error).clone()
    }

    pub(crate) fn read(&self) -> RedisRateCounts {
        RedisRateCounts {
            calls: self.calls.load(Relaxed),
            errors: self.errors.load(Relaxed),
            fallbacks: self.fallbacks.load(Relaxed),
        }
    }
}
