//! Problems that become certain, and problems that end.

use std::collections::HashSet;
use std::time::Instant;

use aqs::diagnostics::{Change, Problem, ProblemKind};
use aqs::{Mutex, Notify, RwLock, Semaphore};
use futures::future::join;

use crate::common::queue;
use crate::{AMPLE, MOMENT, advance, alone, holding, keeping, problems, watching};

#[test]
fn a_likely_deadlock_is_reported_again_once_it_is_certain_and_both_end() {
    let _alone = alone();
    let (a, b, doubt) = (Mutex::new(()), Mutex::new(()), Notify::new());
    let mut one = holding(a.lock(), join(b.lock(), doubt.notified()));
    let mut two = holding(b.lock(), a.lock());
    advance!(one, two);
    let watchdog = watching(MOMENT);
    let likely = watchdog.began();
    assert_eq!((likely.kind(), likely.is_certain()), crate::LIKELY);

    doubt.notify_waiters();
    advance!(one);
    let certain = watchdog.began();
    assert!(certain.is_certain() && certain.id() != likely.id());

    // A poll makes it only likely for a while, which is no news.
    advance!(one);
    watchdog.assert_quiet();

    drop((one, two));
    assert_eq!([watchdog.ended().id(), watchdog.ended().id()], [likely.id(), certain.id()]);
}

#[test]
fn a_long_hold_ends_with_the_hold_and_not_with_its_waiters() {
    let _alone = alone();
    let (mutex, watchdog) = (Mutex::new(()), watching(MOMENT));
    let mut ids = Vec::new();
    for _ in 0..2 {
        let (holder, waiter) = (keeping(mutex.lock()), queue(mutex.lock()));
        let problem = watchdog.began();
        drop(waiter);
        watchdog.assert_quiet();
        drop(holder);
        let ended = watchdog.ended();
        assert_eq!((ended.kind(), ended.id()), (ProblemKind::LongHold, problem.id()));
        let text = Change::Ended(ended).to_string();
        assert!(text.starts_with("ended: long hold") && text.contains(file!()), "{text}");
        ids.push(problem.id());
    }
    assert_ne!(ids[0], ids[1]);
    watchdog.stop();
}

#[test]
fn a_neglected_wait_ends_when_it_is_polled() {
    let _alone = alone();
    let (notify, watchdog) = (Notify::new(), watching(MOMENT));
    let mut wait = queue(notify.notified());
    notify.notify_one();
    let problem = watchdog.began();
    watchdog.assert_quiet();
    wait.woken();
    assert_eq!(watchdog.ended().id(), problem.id());
    watchdog.stop();
}

#[test]
fn a_problem_that_comes_back_has_a_new_number() {
    let _alone = alone();
    let (pool, watchdog) = (Semaphore::new(2), watching(MOMENT));
    let mut ids = HashSet::new();
    for _ in 0..3 {
        let greedy = queue(pool.acquire_many(3));
        let problem = watchdog.began();
        assert!(problem.kind() == ProblemKind::Shortage && ids.insert(problem.id()));
        drop(greedy);
        assert_eq!(watchdog.ended().id(), problem.id());
    }
}

#[test]
fn a_long_hold_is_the_same_one_after_it_is_split_or_downgraded() {
    let _alone = alone();
    let (pool, lock) = (Semaphore::new(4), RwLock::new(()));
    let (mut permits, write) = (pool.try_acquire_many(4).unwrap(), lock.try_write().unwrap());
    let _waiters = (queue(pool.acquire_many(4)), queue(lock.write()));
    let ids = || problems().iter().map(Problem::id).collect::<Vec<_>>();
    let before = ids();
    assert_eq!(before.len(), 2);

    let part = permits.split(2).unwrap();
    drop(permits);
    let _read = write.downgrade();
    assert_eq!(ids(), before);
    drop(part);
}

#[test]
fn a_permit_that_is_held_for_good_stops_being_a_problem_when_the_pool_recovers() {
    let _alone = alone();
    let pool = Semaphore::new(2);
    let _listener = keeping(pool.acquire());
    let hung = keeping(pool.acquire());
    let watchdog = watching(MOMENT);
    let waiter = queue(pool.acquire());
    let problem = watchdog.began();
    drop(waiter);
    watchdog.assert_quiet();
    drop(hung);
    assert_eq!(watchdog.ended().id(), problem.id());
    watchdog.stop();
}

#[test]
fn a_problem_ends_only_once_it_has_been_absent_for_the_threshold() {
    let _alone = alone();
    let pool = Semaphore::new(1);
    let greedy = queue(pool.acquire_many(2));
    let watchdog = watching(AMPLE);
    let problem = watchdog.began();
    let mended = Instant::now();
    drop(greedy);
    assert_eq!(watchdog.ended().id(), problem.id());
    assert!(mended.elapsed() >= AMPLE);
}
