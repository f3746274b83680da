//! Trying to connect until it works.

use std::io;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use redis::{ErrorKind, RedisError, RedisResult};

use crate::background::{sleep, within};

/// The pause after an attempt that failed.
pub(super) const PAUSE: Duration = Duration::from_millis(250);

/// Connecting takes several round trips, so requests wait this many timeouts for it.
const TIMEOUTS_TO_CONNECT: u32 = 6;

/// An attempt may go on after the requests have stopped waiting, in case connecting is just slow.
const SHORTEST_ATTEMPT: Duration = Duration::from_secs(8);

/// An attempt that hangs is joined by others, since the address may lead elsewhere by now.
const OVERLAPPING_ATTEMPTS: u32 = 4;

/// Makes attempts until one succeeds. `on_failure` hears of each that fails, and hears of a timeout
/// if the requests have waited long enough before any has.
pub(super) async fn until_it_works<T, F: Future<Output = RedisResult<T>>>(
    timeout: Duration,
    attempt: impl Fn() -> F,
    on_failure: impl Fn(RedisError),
) -> T {
    let patience = timeout.saturating_mul(TIMEOUTS_TO_CONNECT);
    let spacing = longest_attempt(timeout) / OVERLAPPING_ATTEMPTS;
    // What is left of the requests' patience, until they have heard of a failure.
    let mut patience_left = Some(patience);
    let mut attempts = FuturesUnordered::new();
    loop {
        attempts.push(bounded(timeout, attempt()));
        let wait = patience_left.map_or(spacing, |left| left.min(spacing));
        match within(wait, attempts.select_next_some()).await {
            Some(Ok(success)) => return success,
            Some(Err(error)) => {
                patience_left = None;
                on_failure(error);
                sleep(PAUSE).await;
            }
            None if patience_left == Some(wait) => {
                patience_left = None;
                on_failure(timed_out(patience));
            }
            None => patience_left = patience_left.map(|left| left - wait),
        }
    }
}

fn longest_attempt(timeout: Duration) -> Duration {
    timeout.saturating_mul(TIMEOUTS_TO_CONNECT).max(SHORTEST_ATTEMPT)
}

/// Makes one attempt, which fails if it hangs.
pub(super) async fn bounded<T>(
    timeout: Duration,
    attempt: impl Future<Output = RedisResult<T>>,
) -> RedisResult<T> {
    let limit = longest_attempt(timeout);
    // rustls panics if the program has chosen no cryptography for it.
    match within(limit, AssertUnwindSafe(attempt).catch_unwind()).await {
        Some(Ok(result)) => result,
        Some(Err(_)) => Err((ErrorKind::Client, "connecting panicked").into()),
        None => Err(timed_out(limit)),
    }
}

pub(super) fn timed_out(limit: Duration) -> RedisError {
    let message = format!("the server did not answer within {limit:?}");
    io::Error::new(io::ErrorKind::TimedOut, message).into()
}
