//! The feature `diagnostics`. A snapshot sees the whole process, so these tests take turns.

#![cfg(all(feature = "diagnostics", not(aqs_loom)))]

#[path = "../common/mod.rs"]
mod common;

mod changes;
mod deadlocks;
mod examples;
mod giving_up;
mod healthy;
#[cfg(feature = "serde")]
mod json;
mod notes;
mod one_alert;
mod places;
mod profile;
mod records;
mod registry;
mod resizes;
mod shortages;
mod silence;
mod stalls;
mod watchdog;
mod watched;
mod watching;

use std::future::pending;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use aqs::diagnostics::{Party, Primitive, Problem, ProblemKind, snapshot};
use common::{PATIENCE, Probe, queue};
use tokio::runtime::{Builder, Runtime};
use watching::watching;

/// Longer than a tick of the clock that stamps holds.
const MOMENT: Duration = Duration::from_millis(30);
/// A threshold within which a test can take its next step, even on a busy machine.
const AMPLE: Duration = Duration::from_millis(500);
const HOUR: Duration = Duration::from_secs(3600);

/// Keeps the other tests out, and checks that none of them has left a record.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    assert_eq!(snapshot().to_string(), "nothing is held or waited for");
    turn
}

/// A task that takes `first`, and then waits for `second` from its next poll on.
fn holding(first: impl Future, second: impl Future) -> Probe<impl Future> {
    queue(async {
        let _guard = first.await;
        let mut has_paused = false;
        std::future::poll_fn(|_| match std::mem::replace(&mut has_paused, true) {
            true => std::task::Poll::Ready(()),
            false => std::task::Poll::Pending,
        })
        .await;
        let _guard = second.await;
        pending::<()>().await;
    })
}

/// A task that takes `first` and is busy with something else.
fn keeping(first: impl Future) -> Probe<impl Future> {
    holding(first, pending::<()>())
}

/// Has each task go on to its next wait.
macro_rules! advance {
    ($($task:expr),*) => { $(assert!($task.poll().is_pending());)* };
}
use advance;

fn problems() -> Vec<Problem> {
    snapshot().problems(Duration::ZERO)
}

/// The kind of each problem, and whether it is certain.
fn verdicts() -> Vec<(ProblemKind, bool)> {
    problems().iter().map(|problem| (problem.kind(), problem.is_certain())).collect()
}

const CERTAIN: (ProblemKind, bool) = (ProblemKind::Deadlock, true);
const LIKELY: (ProblemKind, bool) = (ProblemKind::Deadlock, false);
const NEGLECTED: (ProblemKind, bool) = (ProblemKind::Neglected, false);
const LONG_HOLD: (ProblemKind, bool) = (ProblemKind::LongHold, false);
const SHORTAGE: (ProblemKind, bool) = (ProblemKind::Shortage, false);

#[track_caller]
fn the_primitive() -> Primitive {
    let snapshot = snapshot();
    let [primitive] = snapshot.primitives() else { panic!("expected one primitive:\n{snapshot}") };
    primitive.clone()
}

fn lines(parties: &[Party]) -> Vec<u32> {
    parties.iter().map(|party| party.location().line()).collect()
}

#[track_caller]
fn eventually(mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE, "it never came about:\n{}", snapshot());
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Runs `tasks` on a runtime with one worker, until that is dropped.
fn on_tokio<F>(tasks: impl IntoIterator<Item = F>) -> Runtime
where
    F: Future<Output = ()> + Send + 'static,
{
    let runtime = Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap();
    tasks.into_iter().for_each(|task| drop(runtime.spawn(task)));
    runtime
}

/// The folders in `/proc` of this process's threads that have `name`.
#[cfg(target_os = "linux")]
fn threads_named(name: &str) -> Vec<std::path::PathBuf> {
    let threads = std::fs::read_dir("/proc/self/task").unwrap().map(|it| it.unwrap().path());
    let name_of = |thread: &std::path::Path| std::fs::read_to_string(thread.join("comm"));
    threads.filter(|thread| name_of(thread).is_ok_and(|it| it.trim() == name)).collect()
}
