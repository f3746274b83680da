//! What this process remembers of each key.
//!
//! It is only a cache. It never admits a request, so forgetting a key costs a call and no more.

use std::hash::RandomState;
use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::Duration;

use lru::LruCache;

use crate::bucket::{Request, Scale};
use crate::lock;
use crate::question::{Answer, Failure};
use crate::script::{Reply, Timing};

/// How long a sighting refuses requests without a call. Somebody may have reset the key since.
const TRUSTED_FOR: Duration = Duration::from_secs(1);

/// How long a key is left alone after the server has answered its call with an error.
pub(crate) const REST: Duration = Duration::from_millis(250);

/// What a key's calls have shown.
#[derive(Clone, Copy, Default)]
pub(crate) struct Memory {
    /// From the last call that succeeded.
    pub(crate) sighting: Option<Sighting>,
    /// Set if the server answered the last call with an error.
    pub(crate) rests_until: Option<Duration>,
}

impl Memory {
    /// The answer to `request`, if it can be given without a call.
    pub(crate) fn answer(&self, scale: Scale, request: Request, now: Duration) -> Option<Answer> {
        let trusted = self.sighting.filter(|sighting| now < sighting.latest + TRUSTED_FOR);
        match trusted.and_then(|sighting| sighting.retry_after(scale, request, now)) {
            Some(retry_after) => Some(Answer::Refused { retry_after }),
            None => (now < self.rests_until?).then_some(Answer::Failed(Failure::Rejected)),
        }
    }

    /// Without what is too old to say anything about the next call.
    pub(crate) fn recent(self, now: Duration) -> Self {
        Self {
            sighting: self.sighting.filter(|it| now < it.earliest + it.full_in + REST),
            rests_until: self.rests_until.filter(|&end| now < end + REST),
        }
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.rests_until.is_some()
    }
}

/// A bucket as a call left it. Other processes' requests can only have added to its debt since.
#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    scale: Scale,
    debt: u128,
    full_in: Duration,
    /// When the script ran, on the server's clock.
    server_time: Duration,
    /// On the local clock, the script ran between these two times.
    earliest: Duration,
    latest: Duration,
}

impl Sighting {
    /// `debt` is what the batch left.
    pub(crate) fn new(scale: Scale, debt: u128, reply: &Reply, previous: Option<Sighting>) -> Self {
        let Timing { sent, server_time, received } = reply.timing;
        // Counting from `sent` alone would often send the next call a moment before its token. The
        // server's clock carries over the closest estimate that any call for this key has given.
        // Drift between the clocks can make that estimate late by up to a round trip, so a bucket
        // that fills within a round trip does without it.
        let earliest = match previous {
            Some(last) if last.latest < last.earliest + last.full_in => {
                let carried = last.earliest + server_time.saturating_sub(last.server_time);
                carried.min(received).max(sent)
            }
            _ => sent,
        };
        Self { scale, debt, full_in: reply.full_in, server_time, earliest, latest: received }
    }

    /// The least debt that the bucket can have, and how soon it can be full. `None` if the bucket
    /// may be full already, or was seen at another rate.
    pub(crate) fn project(&self, scale: Scale, now: Duration) -> Option<(u128, Duration)> {
        let age = now.saturating_sub(self.earliest);
        let paid = scale.grains_in(age.as_micros());
        (scale == self.scale && age < self.full_in)
            .then(|| (self.debt.saturating_sub(paid), self.full_in - age))
    }

    /// If the server is sure to refuse `request`, how long to wait before trying again.
    pub(crate) fn retry_after(
        &self,
        scale: Scale,
        request: Request,
        now: Duration,
    ) -> Option<Duration> {
        let (mut debt, full_in) = self.project(scale, now)?;
        let wait = scale.take(&mut debt, request).err()?.min(full_in);
        // A retry must not come too soon, even if the script ran as late as it can have.
        Some(wait + self.latest.saturating_sub(self.earliest))
    }
}

/// The memories of the keys that were asked for most recently.
pub(crate) struct Memories(Mutex<LruCache<Box<[u8]>, Memory, RandomState>>);

impl Memories {
    pub(crate) fn new(max_keys: NonZeroUsize) -> Self {
        // Clients choose the keys, hence std's hasher. Starting unbounded allocates nothing ahead.
        let mut cache = LruCache::unbounded_with_hasher(RandomState::new());
        cache.resize(max_keys);
        Self(Mutex::new(cache))
    }

    pub(crate) fn recall(&self, key: &[u8]) -> Memory {
        let mut cache = lock(&self.0);
        match cache.peek_mru() {
            // A flooded key is usually the newest, and then needs no hashing under the lock.
            Some((newest, &memory)) if **newest == *key => memory,
            _ => cache.get(key).copied().unwrap_or_default(),
        }
    }

    pub(crate) fn remember(&self, key: &[u8], memory: Memory) {
        lock(&self.0).put(key.into(), memory);
    }

    pub(crate) fn len(&self) -> usize {
        lock(&self.0).len()
    }
}

#[cfg(test)]
mod tests {
    use aqs::Rate;

    use super::*;

    const ONE: Request = Request { tokens: 1, longest_wait_micros: 0 };

    fn scale() -> Scale {
        Scale::of(Rate::per_second(10).with_burst(1)).unwrap()
    }

    /// An empty bucket, whose next token takes 100 ms. All times are in milliseconds.
    fn emptied(sent: u64, received: u64, server_time: u64, last: Option<Sighting>) -> Sighting {
        let [sent, received, server_time, full_in] =
            [sent, received, server_time, 100].map(Duration::from_millis);
        let timing = Timing { sent, server_time, received };
        let reply = Reply { timing, debt: 0, full_in };
        Sighting::new(scale(), scale().cost(1), &reply, last)
    }

    fn retry_after(sighting: Sighting, now: u64) -> Option<u128> {
        Some(sighting.retry_after(scale(), ONE, Duration::from_millis(now))?.as_millis())
    }

    #[test]
    fn it_refuses_until_a_token_may_be_there_and_tells_when_one_must_be() {
        let sighting = emptied(0, 20, 5000, None);
        assert_eq!(retry_after(sighting, 20), Some(100));
        assert_eq!(retry_after(sighting, 99), Some(21));
        assert_eq!(retry_after(sighting, 100), None);
    }

    #[test]
    fn a_quick_call_tells_when_a_slow_one_ran() {
        let quick = emptied(0, 1, 5000, None);
        let slow = emptied(100, 140, 5130, Some(quick));
        assert!(retry_after(slow, 229).is_some());
        assert_eq!(retry_after(slow, 230), None);
    }

    #[test]
    fn a_bucket_that_fills_within_a_round_trip_is_never_refused_from_memory() {
        let first = emptied(0, 150, 5000, None);
        assert_eq!(retry_after(emptied(150, 300, 5300, Some(first)), 300), None);
    }

    #[test]
    fn a_jump_of_the_servers_clock_leaves_the_estimate_within_the_call() {
        let first = emptied(0, 1, 5000, None);
        for (server_time, due) in [(0, 200), (9_000_000, 240)] {
            let second = emptied(100, 140, server_time, Some(first));
            assert!(retry_after(second, due - 1).is_some());
            assert_eq!(retry_after(second, due), None);
        }
    }
}
