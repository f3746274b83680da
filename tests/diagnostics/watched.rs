//! Running a healthy program under the watchdog of `diagnostics`, which must find no certain deadlock.

use std::time::Duration;

#[cfg(not(feature = "diagnostics"))]
pub fn watched<T>(_: Duration, work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(feature = "diagnostics")]
pub fn watched<T>(older_than: Duration, work: impl FnOnce() -> T) -> T {
    use std::sync::mpsc;

    let (alarm, alarms) = mpsc::channel();
    let watchdog = aqs::diagnostics::watch(older_than, move |problem| {
        if problem.is_certain() {
            eprintln!("{problem}");
            let _ = alarm.send(problem);
        }
    });
    let output = work();
    drop(watchdog);
    if let Ok(problem) = alarms.recv_timeout(crate::common::PATIENCE) {
        panic!("{problem}");
    }
    output
}
