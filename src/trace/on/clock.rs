//! The real clock, which goes on when a runtime's is paused.

use core::cell::Cell;
use core::time::Duration;

/// Nanoseconds from some moment before the first record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(pub(super) u64);

impl Stamp {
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

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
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

    pub(super) use self::exact as rough;

    pub(super) fn exact() -> u64 {
        static ORIGIN: OnceLock<Instant> = OnceLock::new();
        // There is no clock there, and asking for it panics.
        if cfg!(all(target_family = "wasm", target_os = "unknown", not(feature = "web"))) {
            return 0;
        }
        ORIGIN.get_or_init(Instant::now).elapsed().as_nanos() as u64
    }
}
