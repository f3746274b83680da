//! The real clock, which goes on when a runtime's is paused.

use core::cell::Cell;
#[cfg(not(feature = "portable-atomic"))]
pub(super) use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

#[cfg(feature = "portable-atomic")]
pub(super) use portable_atomic::AtomicU64;

/// The latest [milestone](Stamp::milestone).
static MILESTONE: AtomicU64 = AtomicU64::new(0);

/// Nanoseconds from some moment before the first record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp(pub(super) u64);

impl Stamp {
    pub(crate) const ORIGIN: Self = Self(0);

    /// Later than this thread's last, however slowly the clock ticks, since it orders waiters.
    pub(crate) fn now() -> Self {
        std::thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });
        let now = source::exact().max(LAST.get() + 1);
        LAST.set(now);
        Self(now)
    }

    /// Early by up to a tick of the scheduler, where that is cheaper.
    #[inline]
    pub(super) fn roughly_now() -> Self {
        Self(source::rough())
    }

    /// The time of an event that must not be blamed on a hold which begins after it.
    pub(super) fn milestone() -> Self {
        let now = Self::now();
        MILESTONE.fetch_max(now.0, Relaxed);
        now
    }

    /// Roughly now, and yet no earlier than any milestone so far.
    #[inline]
    pub(super) fn of_a_hold() -> Self {
        Self(source::rough().max(MILESTONE.load(Relaxed)))
    }

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

pub(crate) const COUNTS_PROCESSOR_TIME: bool =
    cfg!(any(target_os = "linux", target_os = "android"));

/// The processor time that this thread has used. Without [`COUNTS_PROCESSOR_TIME`], the real time.
pub(crate) fn time_worked() -> Duration {
    Duration::from_nanos(source::worked())
}

#[cfg(any(target_os = "linux", target_os = "android"))]
mod source {
    use core::mem::MaybeUninit;

    pub(super) fn exact() -> u64 {
        read(libc::CLOCK_MONOTONIC)
    }

    #[inline]
    pub(super) fn rough() -> u64 {
        read(libc::CLOCK_MONOTONIC_COARSE)
    }

    pub(super) fn worked() -> u64 {
        read(libc::CLOCK_THREAD_CPUTIME_ID)
    }

    #[inline]
    fn read(clock: libc::clockid_t) -> u64 {
        let mut time = MaybeUninit::<libc::timespec>::zeroed();
        // SAFETY: the call writes only to `time`, which is integers and so valid even if it fails.
        let time = unsafe {
            libc::clock_gettime(clock, time.as_mut_ptr());
            time.assume_init()
        };
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod source {
    use std::sync::OnceLock;
    #[cfg(not(all(target_family = "wasm", target_os = "unknown", feature = "web")))]
    use std::time::Instant;

    #[cfg(all(target_family = "wasm", target_os = "unknown", feature = "web"))]
    use web_time::Instant;

    pub(super) use self::{exact as rough, exact as worked};

    pub(super) fn exact() -> u64 {
        static ORIGIN: OnceLock<Instant> = OnceLock::new();
        // There is no clock there, and asking for it panics.
        if cfg!(all(target_family = "wasm", target_os = "unknown", not(feature = "web"))) {
            return 0;
        }
        ORIGIN.get_or_init(Instant::now).elapsed().as_nanos() as u64
    }
}
