//! The thread that reports.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::sleep;

use aqs::diagnostics::{Problem, ProblemKind, Watchdog, watch};
use aqs::{Mutex, Notify};

use crate::common::{PATIENCE, at_once, bounded, queue};
use crate::{MOMENT, advance, alone, holding, keeping};

fn reporting(mut then: impl FnMut() + Send + 'static) -> (Watchdog, Receiver<Problem>) {
    let (report, reports) = mpsc::channel();
    let watchdog = watch(MOMENT, move |problem| {
        let _ = report.send(problem);
        then();
    });
    (watchdog, reports)
}

#[track_caller]
fn next(reports: &Receiver<Problem>) -> ProblemKind {
    reports.recv_timeout(PATIENCE).unwrap().kind()
}

/// Asserts that the thread ends, with nothing more to report.
#[track_caller]
fn stop((watchdog, reports): (Watchdog, Receiver<Problem>)) {
    drop(watchdog);
    assert_eq!(reports.recv_timeout(PATIENCE).unwrap_err(), RecvTimeoutError::Disconnected);
}

#[test]
fn each_problem_is_reported_once_by_each_watchdog() {
    let _alone = alone();
    let [a, b] = [(); 2].map(Mutex::new);
    for _ in 0..2 {
        let (mut one, mut two) = (holding(a.lock(), b.lock()), holding(b.lock(), a.lock()));
        advance!(one, two);
        sleep(MOMENT);
        let watching = reporting(|| ());
        assert_eq!(next(&watching.1), ProblemKind::Deadlock);
        let _bystander = queue(a.lock());
        for _ in 0..3 {
            let notify = Notify::new();
            let neglected = queue(notify.notified());
            notify.notify_one();
            assert_eq!(next(&watching.1), ProblemKind::Neglected);
            drop(neglected);
            at_once(notify.notified());
        }
        stop(watching);
    }
}

#[test]
fn a_long_hold_is_reported_once_however_its_waiters_change() {
    let _alone = alone();
    let (mutex, watching) = (Mutex::new(()), reporting(|| ()));
    let _holder = keeping(mutex.lock());
    let waiter = queue(mutex.lock());
    assert_eq!(next(&watching.1), ProblemKind::LongHold);
    drop(waiter);
    sleep(2 * MOMENT);
    let _waiter = queue(mutex.lock());
    sleep(4 * MOMENT);
    stop(watching);
}

#[test]
fn a_callback_may_lock_take_a_snapshot_and_panic() {
    static LOG: Mutex<u32> = Mutex::new(0);
    let _alone = alone();
    let watching = reporting(|| {
        let mut log = LOG.lock().block();
        *log += 1;
        assert!(aqs::diagnostics::snapshot().primitives().is_empty(), "this panic is expected");
    });
    for _ in 0..2 {
        let mutex = Mutex::new(());
        // The waiter is dropped first, or it would be neglected for a moment.
        let _holder = keeping(mutex.lock());
        let _waiter = queue(mutex.lock());
        assert_eq!(next(&watching.1), ProblemKind::LongHold);
    }
    stop(watching);
    assert_eq!(*LOG.try_lock().unwrap(), 2);
}

#[test]
fn it_can_be_dropped_while_its_callback_waits_for_the_dropper() {
    static WANTED: Mutex<()> = Mutex::new(());
    let _alone = alone();
    bounded(|| {
        let stuck = (keeping(WANTED.lock()), queue(WANTED.lock()));
        let (watchdog, reports) = reporting(|| drop(WANTED.lock().block()));
        assert_eq!(next(&reports), ProblemKind::LongHold);
        drop(watchdog);
        drop(stuck);
        assert_eq!(reports.recv_timeout(PATIENCE).unwrap_err(), RecvTimeoutError::Disconnected);
    });
}

#[test]
fn it_reports_when_the_runtimes_only_thread_is_stuck() {
    static HELD: Mutex<()> = Mutex::new(());
    let _alone = alone();
    let guard = HELD.try_lock();
    let watching = reporting(|| ());
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let stuck = std::thread::spawn(move || runtime.block_on(async { drop(HELD.lock().block()) }));
    assert_eq!(next(&watching.1), ProblemKind::LongHold);
    drop(watching);
    drop(guard);
    bounded(|| stuck.join().unwrap());
}

#[test]
fn a_wait_on_a_blocked_worker_gets_advice_for_both_causes() {
    static WANTED: Mutex<()> = Mutex::new(());
    let _alone = alone();
    let guard = WANTED.try_lock();
    let runtime = crate::on_tokio([async { drop(WANTED.lock().await) }]);
    crate::eventually(|| crate::the_primitive().waiters().len() == 1);
    let (unblock, blocked) = mpsc::channel::<()>();
    runtime.spawn(async move {
        drop(guard);
        _ = blocked.recv_timeout(PATIENCE);
    });

    crate::eventually(|| crate::verdicts() == [crate::NEGLECTED]);
    let report = crate::watching(MOMENT).began().to_string();
    assert!(report.contains("`select!`") && report.contains("thread is blocked"), "{report}");
    drop(unblock);
}

#[test]
#[cfg(target_os = "linux")]
fn the_watchdog_and_the_profiler_take_no_signals() {
    let blocked_by = |thread: &std::path::Path| {
        let status = std::fs::read_to_string(thread.join("status")).unwrap();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigBlk:")).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap()
    };
    let names = ["aqs-watchdog", "aqs-profiler"];
    let _alone = alone();
    crate::eventually(|| names.iter().all(|name| crate::threads_named(name).is_empty()));

    let own = blocked_by("/proc/thread-self".as_ref());
    let _threads = (watch(MOMENT, drop), aqs::diagnostics::profile());
    assert_eq!(blocked_by("/proc/thread-self".as_ref()), own);
    for name in names {
        crate::eventually(|| !crate::threads_named(name).is_empty());
        let mask = blocked_by(&crate::threads_named(name)[0]);
        for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGTERM, libc::SIGUSR1, libc::SIGCHLD] {
            assert_eq!(mask >> (signal - 1) & 1, 1, "{name} takes signal {signal}");
        }
    }
}
