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

use core::hint::spin_loop;
use core::panic::RefUnwindSafe;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::time::Duration;

use super::TryRateError;
use super::bucket::{Bucket, Draw, Nanos, nanos, reading};
use crate::shim::{AtomicU64, Backoff, UnsafeCell, const_outside_loom};

const FREE: u64 = 0;
const HELD: u64 = 1;

/// For how many spins, about a microsecond, a thread that finds the lock held leaves it alone. The
/// holder can then make a run of draws, on a cache line that would otherwise change cores at each.
const STAND_BACK: u32 = 64;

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

/// Draws `tokens`. Returns the answer, and the word to unlock with.
#[inline(never)]
fn draw_or_refuse(bucket: &mut Bucket, tokens: u32, now: Nanos) -> (Result<(), TryRateError>, u64) {
    let outcome = bucket.draw(tokens, now).or_refuse(reading(now));
    let word = match outcome {
        // Behind waiters, the time moves on for as long as they let the bucket overflow.
        Err(TryRateError::RateLimited { retry_after }) if tokens == 1 && !bucket.is_claimed() => {
            dry_until(now + retry_after.as_nanos())
        }
        _ => FREE,
    };
    (outcome, word)
}

/// The word for `due`, if it has one.
fn dry_until(due: Nanos) -> u64 {
    due.try_into().ok().filter(|&due| due > HELD).unwrap_or(FREE)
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
        then: impl FnOnce(&mut Bucket) -> R,
    ) -> Result<R, TryRateError> {
        let due = self.word.load(Relaxed);
        let now = nanos(now);
        if due > HELD && tokens == 1 && now < due.into() {
            return Err(TryRateError::RateLimited { retry_after: reading(Nanos::from(due) - now) });
        }
        self.with_word(|bucket, next| {
            // In the usual case the compiler can leave out most of a draw. A draw that fails takes
            // nothing, so it can be repeated.
            if !(bucket.is_undisturbed()
                && matches!(bucket.draw(tokens, now), Draw::Settled(Ok(()))))
            {
                let outcome;
                (outcome, *next) = draw_or_refuse(bucket, tokens, now);
                outcome?;
            }
            Ok(then(bucket))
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
        loop {
            (0..STAND_BACK).for_each(|_| spin_loop());
            backoff.pause();
            if self.try_lock() {
                return;
            }
        }
    }
}
