//! The alerts of a deadlock as it forms, is retried and is broken.

use std::thread::sleep;
use std::time::Instant;

use aqs::diagnostics::{Change, ProblemKind, snapshot};
use aqs::{Mutex, Notify, Semaphore};
use futures::FutureExt;
use futures::future::select;

use crate::common::queue;
use crate::{AMPLE, MOMENT, advance, alone, eventually, holding, watching};

/// Waits for `lock` until a `timeout`, from the same line for every caller.
async fn timed(lock: &Mutex<()>, timeout: &Notify) {
    select(Box::pin(lock.lock()), Box::pin(timeout.notified())).map(drop).await;
}

#[test]
fn a_survivor_has_a_threshold_in_which_to_let_go() {
    let _alone = alone();
    let [a, b] = [(); 2].map(Mutex::new);
    let mut aborted = holding(a.lock(), b.lock());
    let mut survivor = holding(b.lock(), a.lock());
    advance!(aborted, survivor);
    let watchdog = watching(AMPLE);
    let deadlock = watchdog.began();

    let freed = Instant::now();
    drop(aborted);
    advance!(survivor);
    assert_eq!(watchdog.ended().id(), deadlock.id());
    assert_eq!(watchdog.began().kind(), ProblemKind::LongHold);
    assert!(freed.elapsed() >= AMPLE, "it was blamed for the time of the deadlock");
}

#[test]
fn a_deadlock_that_forms_again_after_a_timeout_is_reported_in_the_end() {
    let _alone = alone();
    let [a, b] = [(); 2].map(Mutex::new);
    let timeout = Notify::new();
    let mut one = holding(a.lock(), timed(&b, &timeout).then(|()| b.lock()));
    let mut two = holding(b.lock(), a.lock());
    advance!(one, two);
    sleep(MOMENT);
    let watchdog = watching(MOMENT);
    assert!(!watchdog.began().is_certain());
    timeout.notify_waiters();
    advance!(one);
    let is_certain = |change: &Change| matches!(change, Change::Began(it) if it.is_certain());
    eventually(|| watchdog.so_far().iter().any(is_certain));
}

#[test]
fn a_bystander_that_gives_up_does_not_make_a_young_deadlock_a_long_hold() {
    let _alone = alone();
    let (a, b, other) = (Mutex::new(()), Mutex::new(()), Mutex::new(()));
    let (mut one, mut two) = (holding(a.lock(), b.lock()), holding(b.lock(), a.lock()));
    let mut bystander = holding(other.lock(), async {
        assert!(futures::poll!(Box::pin(a.lock())).is_pending());
    });
    sleep(AMPLE);
    advance!(one, two, bystander);
    let snapshot = snapshot();
    assert_eq!(snapshot.problems(snapshot.primitives()[0].holders()[0].age()).len(), 0);
}

#[test]
fn others_that_time_out_on_the_same_line_do_not_keep_a_deadlock_open() {
    let _alone = alone();
    let (a, b, timeout) = (Mutex::new(()), Mutex::new(()), Notify::new());
    let (mut one, mut two) = (holding(a.lock(), timed(&b, &timeout)), holding(b.lock(), a.lock()));
    advance!(one, two);
    let watchdog = watching(MOMENT);
    watchdog.began();
    timeout.notify_waiters();
    advance!(one);
    eventually(|| {
        drop(queue(timed(&b, &timeout)));
        watchdog.so_far().iter().any(|change| matches!(change, Change::Ended(_)))
    });
}

#[test]
fn a_task_that_times_out_into_another_deadlock_raises_another_alert() {
    let _alone = alone();
    let (a, b, c, timeout) = (Mutex::new(()), Mutex::new(()), Mutex::new(()), Notify::new());
    let mut one = holding(a.lock(), timed(&b, &timeout).then(|()| timed(&c, &timeout)));
    let (mut two, mut three) = (holding(b.lock(), a.lock()), holding(c.lock(), a.lock()));
    advance!(one, two, three);
    let watchdog = watching(AMPLE);
    let first = watchdog.began();
    timeout.notify_waiters();
    advance!(one);
    let (mut has_ended, mut has_begun) = (false, false);
    eventually(|| {
        for change in watchdog.so_far() {
            has_ended |= matches!(&change, Change::Ended(it) if it.id() == first.id());
            has_begun |= matches!(&change, Change::Began(it) if it.kind() == ProblemKind::Deadlock);
        }
        has_ended && has_begun
    });
}

#[test]
fn survivors_that_seem_to_wait_for_each_other_are_still_reported() {
    let _alone = alone();
    let (pool, mutex, timeout) = (Semaphore::new(2), Mutex::new(()), Notify::new());
    let take = || pool.acquire();
    let mut one = holding(take(), mutex.lock());
    let mut two = holding(take(), timed(&mutex, &timeout));
    let mut three = holding(mutex.lock(), pool.acquire());
    advance!(one, two, three);
    let watchdog = watching(AMPLE);
    let deadlock = watchdog.began();
    timeout.notify_waiters();
    advance!(two);
    assert_eq!(watchdog.ended().id(), deadlock.id());
    assert_eq!(watchdog.began().kind(), ProblemKind::LongHold);
}
