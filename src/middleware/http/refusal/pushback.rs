//! When a refused gRPC client should try again.
//!
//! A gRPC client obeys a pushback to the millisecond, and adds no jitter. If every refused client
//! were told when the next token is due, they would all come back together, one would get the token,
//! and the others would have wasted an attempt. So each client is told of a later token than the
//! client before it. This reserves nothing.

use alloc::vec::Vec;
use core::time::Duration;

use crate::{Clock, MonotonicClock};

/// How much later than the next token a client may be sent. Past this, the times start again from
/// the next token, so a flood of clients that never come back cannot push the others ever further.
const MAX_SPREAD: Duration = Duration::from_secs(10);

/// Buckets share this many slots. A bucket that loses its slot starts again from its next token.
const SLOTS: usize = 1024;

#[derive(Default)]
pub(crate) struct Pushback {
    /// Empty until the first refusal.
    slots: Vec<LatestRetry>,
}

#[derive(Clone, Copy, Default)]
struct LatestRetry {
    /// The hash of a limit and a key.
    bucket: u64,
    /// The time that the latest client of that bucket was given.
    latest: Duration,
}

impl Pushback {
    /// How long a request should stay away, if the tokens that it lacks are `due` in so long.
    /// `spacing` is the time in which its bucket earns one such request.
    pub(crate) fn appoint(&mut self, bucket: u64, due: Duration, spacing: Duration) -> Duration {
        let earliest = MonotonicClock.now().saturating_add(due);
        self.slots.resize(SLOTS, LatestRetry::default());
        let slot = &mut self.slots[bucket as usize % SLOTS];
        let delay = slot.latest.saturating_add(spacing).saturating_sub(earliest);
        let delay =
            if slot.bucket == bucket && delay < MAX_SPREAD { delay } else { Duration::ZERO };
        *slot = LatestRetry { bucket, latest: earliest.saturating_add(delay) };
        due.saturating_add(delay)
    }
}
