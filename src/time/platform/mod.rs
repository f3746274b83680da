//! The real clock, and alarms on it. Each platform has:
//!
//! - `Instant`, and `read`, which gives the present one;
//! - `Alarm::set(due, waker)`, which wakes the waker no sooner than it is due, and soon if
//!   that has passed. `poll` tells whether it has rung, and changes the waker. Dropping it cancels;
//! - `timer_id`, an even number that is not zero, and changes when alarms that were set are lost;
//! - `hold_off_forks`, whose result keeps a `fork` from copying a lock that the timer holds.

#[cfg_attr(not(all(target_family = "wasm", target_os = "unknown")), path = "thread/mod.rs")]
#[cfg_attr(all(target_family = "wasm", target_os = "unknown", feature = "web"), path = "web.rs")]
#[cfg_attr(
    all(target_family = "wasm", target_os = "unknown", not(feature = "web")),
    path = "timeless.rs"
)]
mod this;

pub(super) use this::{Alarm, read, timer_id};
pub(crate) use this::{Instant, hold_off_forks};

/// Whether an alarm can be set at all.
pub(crate) const HAS_TIMER: bool =
    !cfg!(all(target_family = "wasm", target_os = "unknown", not(feature = "web")));

/// [`std::thread::park`], which on a target with one thread would return at once for ever.
pub(crate) fn park() {
    if cfg!(all(target_family = "wasm", target_os = "unknown", not(target_feature = "atomics"))) {
        panic!("this target has only one thread, which cannot block: await the wait instead");
    }
    std::thread::park();
}

/// Starts a thread as the timer's is started, so that it takes none of the process's signals.
#[cfg(any(feature = "diagnostics", feature = "quanta"))]
pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    let thread = std::thread::Builder::new().name(name.into());
    #[cfg(all(target_family = "wasm", target_os = "unknown"))]
    return thread.spawn(work).map(drop);
    #[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
    {
        this::process::prepare_for_forks();
        this::process::spawn(thread, work)
    }
}

/// Has each `fork` call `before`, and then `after` in both processes. Some targets have no such hooks.
#[cfg(any(feature = "diagnostics", feature = "tracing"))]
pub(crate) fn around_forks(before: extern "C" fn(), after: extern "C" fn()) {
    #[cfg(all(target_family = "wasm", target_os = "unknown"))]
    let _ = (before, after);
    #[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
    this::process::around_forks(before, after);
}
