//! The thread that looks for problems.

use core::mem;
use core::panic::AssertUnwindSafe;
use core::time::Duration;
use std::panic::catch_unwind;

use super::cases::Cases;
use super::change::Change;
use super::problem::Problem;
use super::snapshot::snapshot;
use super::thread::{self, StopOnDrop, StopSignal};

/// Starts a thread that gives `report` each problem that has lasted for `older_than`.
///
/// Each problem is reported once, except that a likely deadlock is reported again if it becomes
/// certain. To learn when a problem ends, use [`watch_changes`].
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
/// A problem is known by its kind and its primitives, and ends when it has been absent for
/// `older_than`. Until a deadlock has ended, the holds of its primitives are not reported as long.
///
/// # Panics
///
/// If the thread cannot be started.
#[track_caller]
pub fn watch_changes(
    older_than: Duration,
    report: impl FnMut(Change) + Send + 'static,
) -> Watchdog {
    let work = move |signal| run(older_than, report, &signal);
    Watchdog { _thread: thread::start("aqs-watchdog", work) }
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
    _thread: StopOnDrop,
}

fn run(older_than: Duration, mut report: impl FnMut(Change), signal: &StopSignal) {
    let period = (older_than / 4).clamp(Duration::from_millis(10), Duration::from_secs(1));
    let mut cases = Cases::default();
    while signal.sleep(period) {
        for change in cases.update(snapshot().problems(older_than), older_than) {
            if signal.is_running() {
                // The panic hook has reported any panic. Dropping its payload may panic too.
                mem::forget(catch_unwind(AssertUnwindSafe(|| report(change))));
            }
        }
    }
}
