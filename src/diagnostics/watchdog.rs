//! The thread that looks for problems.

use core::mem;
use core::panic::AssertUnwindSafe;
use core::time::Duration;
use std::panic::catch_unwind;

use super::cases::Cases;
use super::thread::{self, Collar, Leash};
use super::{Change, Problem, snapshot};
use crate::hooks::Stamp;

/// Starts a thread that gives `report` each problem that has lasted for `older_than`.
///
/// Each problem is reported once, except that a likely deadlock is reported again if it becomes
/// certain. To learn when a problem ends, use [`watch_changes`].
///
/// When a deadlock is broken, each survivor has another `older_than` in which to let go, before
/// its hold is reported as long.
///
/// The watchdog has its own thread, so it works when a runtime is stuck. It takes a [`snapshot`] four
/// times in `older_than`, but at most every 10 ms and at least every second.
///
/// `report` runs with nothing locked. If it panics, the watchdog goes on. If it blocks, it delays
/// only later reports. On Unix it runs with signals blocked, so that the watchdog takes none that
/// are meant for your own threads.
///
/// # Panics
///
/// If the thread cannot be started.
#[track_caller]
pub fn watch(older_than: Duration, mut report: impl FnMut(Problem) + Send + 'static) -> Watchdog {
    watch_changes(older_than, move |change| {
        if let Change::Began(problem) = change {
            report(problem);
        }
    })
}

/// As [`watch`], but `report` also hears when each problem has ended.
///
/// | A problem of this kind | Ends when |
/// | --- | --- |
/// | `Deadlock` | the cycle is broken, and not just by a timeout that is retried within `older_than` |
/// | `Neglected` | the wait is polled or dropped, or a lease sets it aside |
/// | `LongHold` | the hold is released, or it is of permits and enough other holds have ended |
/// | `Shortage` | the semaphore has enough permits, or nobody has asked for too many for `older_than` |
///
/// # Panics
///
/// If the thread cannot be started.
#[track_caller]
pub fn watch_changes(
    older_than: Duration,
    report: impl FnMut(Change) + Send + 'static,
) -> Watchdog {
    let started = Stamp::now();
    let patrol = move |collar| patrol(older_than, started, report, &collar);
    Watchdog { _thread: thread::start("aqs-watchdog", patrol) }
}

/// The thread that [`watch`] started, which stops when this is dropped.
///
/// ```
/// use aqs::diagnostics::{ProblemKind, watch};
/// use std::sync::mpsc;
/// use std::time::Duration;
///
/// let (report, reports) = mpsc::channel();
/// let _watchdog = watch(Duration::from_millis(20), move |problem| _ = report.send(problem));
///
/// static CACHE: aqs::Mutex<()> = aqs::Mutex::new(());
/// let _guard = CACHE.lock().block();
/// std::thread::spawn(|| drop(CACHE.lock().block()));
/// assert_eq!(reports.recv_timeout(Duration::from_secs(60)).unwrap().kind(), ProblemKind::LongHold);
/// ```
///
/// Dropping it does not wait for a report that has begun, which may be waiting for the dropper.
#[derive(Debug)]
#[must_use = "the watchdog stops as soon as it is dropped"]
pub struct Watchdog {
    _thread: Leash,
}

fn patrol(older_than: Duration, started: Stamp, mut report: impl FnMut(Change), collar: &Collar) {
    let period = (older_than / 4).clamp(Duration::from_millis(10), Duration::from_secs(1));
    let mut cases = Cases::default();
    while collar.sleep(period) {
        let mut snapshot = snapshot();
        // A semaphore that nobody has asked since the watch began may be long gone.
        snapshot.deserted.retain(|it| it.has_been_too_small_after(started));
        for change in cases.update(&snapshot, older_than) {
            if collar.is_held() {
                // The panic hook has reported any panic. Dropping its payload may panic too.
                mem::forget(catch_unwind(AssertUnwindSafe(|| report(change))));
            }
        }
    }
}
