//! The lock around the bucket, whose word also remembers that the bucket is dry.
//!
//! | Word | Meaning |
//! | --- | --- |
//! | `HELD` | a thread is using the bucket |
//! | `FREE` | nobody is |
//! | any other | nobody is, and there is no token until the clock reads so many nanoseconds |
//!
//! Overload is when a limiter is asked most, and nearly every answer is then the same refusal. The
//! word gives it with one load, so those threads write nothing and wait for nobody. Whoever locks
//! the bucket overwrites the time, and so it is never out of date.

use core::panic::RefUnwindSafe;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::time::Duration;

use super::TryRateError;
use super::bucket::Bucket;
use crate::shim::{AtomicU64, Backoff, UnsafeCell, const_outside_loom};

const FREE: u64 = 0;
const HELD: u64 = 1;

/// Guards a little arithmetic, and never foreign code. Nobody has to be woken, so unlocking is a
/// plain store, where a mutex needs a second read-modify-write.
#[repr(C, align(64))] // The word shares a cache line with the fields that a draw writes.
pub(crate) struct BucketLock {
    word: AtomicU64,
    bucket: UnsafeCell<Bucket>,
}

// SAFETY: `with_word` lends the bucket to one thread at a time.
unsafe impl Sync for BucketLock {}

// No step panics halfway.
impl RefUnwindSafe for BucketLock {}

struct Unlock<'a> {
    word: &'a AtomicU64,
    next: u64,
}

impl Drop for Unlock<'_> {
    #[inline]
    fn drop(&mut self) {
        self.word.store(self.next, Release);
    }
}

/// The word for `due`, if it has one.
fn dry_until(due: Duration) -> u64 {
    due.as_nanos().try_into().ok().filter(|&due| due > HELD).unwrap_or(FREE)
}

impl BucketLock {
    const_outside_loom! {
        pub(super) const fn new(bucket: Bucket) -> Self {
            Self { word: AtomicU64::new(FREE), bucket: UnsafeCell::new(bucket) }
        }
    }

    #[inline]
    pub(crate) fn with<R>(&self, step: impl FnOnce(&mut Bucket) -> R) -> R {
        self.with_word(|bucket, _| step(bucket))
    }

    /// Takes `tokens` if they are there, and runs `then` on the bucket that this leaves.
    #[inline]
    pub(super) fn try_draw<R>(
        &self,
        tokens: u32,
        now: Duration,
        then: impl FnOnce(&Bucket) -> R,
    ) -> Result<R, TryRateError> {
        let due = self.word.load(Relaxed);
        if due > HELD && tokens == 1 && now.as_nanos() < due.into() {
            return Err(TryRateError::RateLimited { retry_after: Duration::from_nanos(due) - now });
        }
        self.with_word(|bucket, next| {
            let outcome = bucket.draw(tokens, now.as_nanos()).or_refuse(now);
            // Behind waiters, the time moves on for as long as they let the bucket overflow.
            if let Err(TryRateError::RateLimited { retry_after }) = outcome {
                if tokens == 1 && !bucket.is_claimed() {
                    *next = dry_until(now + retry_after);
                }
            }
            outcome.map(|()| then(bucket))
        })
    }

    /// `step` may set what the word becomes, to anything but `HELD`.
    #[inline(always)]
    fn with_word<R>(&self, step: impl FnOnce(&mut Bucket, &mut u64) -> R) -> R {
        if !self.try_lock() {
            self.lock_contended();
        }
        let mut unlock = Unlock { word: &self.word, next: FREE };
        // SAFETY: this thread made the word `HELD`, and it stays so until `step` is over.
        self.bucket.with_mut(|bucket| step(unsafe { &mut *bucket }, &mut unlock.next))
    }

    #[inline]
    fn try_lock(&self) -> bool {
        let word = self.word.load(Relaxed);
        word != HELD && self.word.compare_exchange(word, HELD, Acquire, Relaxed).is_ok()
    }

    /// The pauses grow into sleeps, so a holder that was descheduled gets to run.
    #[cold]
    fn lock_contended(&self) {
        let mut backoff = Backoff::default();
        while !self.try_lock() {
            backoff.pause();
        }
    }
}
