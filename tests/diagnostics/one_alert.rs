//! One deadlock raises one alert, however it forms, is retried or is broken.

use std::collections::VecDeque;
use std::thread::sleep;
use std::time::Instant;

use aqs::diagnostics::{Change, ProblemKind, snapshot};
use aqs::{Mutex, Notify, Semaphore};
use futures::FutureExt;
use futures::future::{join3, select};

use crate::common::queue;
use crate::{AMPLE, MOMENT, advance, alone, eventually, holding, watching};

/// Waits for `lock` until a `timeout`, from the same line for every caller.
async fn timed(lock: &Mutex<()>, timeout: &Notify) {
    select(Box::pin(lock.lock()), Box::pin(timeout.notified())).map(drop).await;
}

#[test]
fn each_survivor_has_a_threshold_in_which_to_let_go_from_when_it_can_run() {
    let _alone = alone();
    let locks = [(); 4].map(Mutex::new);
    let mut tasks = [0, 1, 2, 3].map(|at| holding(locks[at].lock(), locks[(at + 1) % 4].lock()));
    for task in &mut tasks {
        advance!(task);
    }
    let watchdog = watching(AMPLE);
    let mut problem = watchdog.began();

    // Each task that is dropped frees the one before it, which then hangs. The last survivor's hold
    // is wanted only by the wait that was dropped first.
    let [first, second, third, fourth] = tasks;
    let mut stuck = Some(first);
    for mut survivor in [fourth, third, second] {
        let freed = Instant::now();
        drop(stuck.take());
        advance!(survivor);
        assert_eq!(watchdog.ended().id(), problem.id());
        problem = watchdog.began();
        assert!(freed.elapsed() >= AMPLE, "it was blamed for the time of the deadlock");
        assert_eq!((problem.kind(), problem.primitives().len()), (ProblemKind::LongHold, 1));
        watchdog.assert_quiet();
        stuck = Some(survivor);
    }
}

#[test]
fn a_task_that_gets_out_of_a_deadlock_which_goes_on_has_a_threshold_too() {
    let _alone = alone();
    let (a, b, c) = (Mutex::new(()), Mutex::new(()), Mutex::new(()));
    let (reprieve, doubt) = (Notify::new(), Notify::new());
    let either = select(Box::pin(c.lock()), Box::pin(reprieve.notified()));
    let mut one = holding(a.lock(), join3(b.lock(), either.map(drop), doubt.notified()));
    let mut two = holding(b.lock(), a.lock());
    let mut three = holding(c.lock(), a.lock());
    advance!(one, two, three);
    sleep(AMPLE);
    let watchdog = watching(AMPLE);
    assert_eq!(watchdog.began().primitives().len(), 3);

    let freed = Instant::now();
    reprieve.notify_waiters();
    advance!(one);
    assert_eq!(watchdog.began().kind(), ProblemKind::LongHold);
    assert!(freed.elapsed() >= AMPLE, "it was blamed for the time of the deadlock");
}

#[test]
fn a_deadlock_whose_waits_time_out_and_are_retried_is_reported_once() {
    let _alone = alone();
    let (a, b, timeout) = (Mutex::new(()), Mutex::new(()), Notify::new());
    let retrying = async |lock: &Mutex<()>| {
        loop {
            timed(lock, &timeout).await;
            timeout.notified().await;
        }
    };
    let (mut one, mut two) = (holding(a.lock(), retrying(&b)), holding(b.lock(), retrying(&a)));
    advance!(one, two);
    let watchdog = watching(AMPLE);
    let deadlock = watchdog.began();
    for _ in 0..2 {
        // They time out, back off for a look or so, and wait again.
        for pause in [AMPLE / 3, 3 * AMPLE / 2] {
            timeout.notify_waiters();
            advance!(one, two);
            sleep(pause);
        }
    }
    assert!(watchdog.so_far().is_empty());

    timeout.notify_waiters();
    advance!(one, two);
    assert_eq!(watchdog.ended().id(), deadlock.id(), "neither has tried again");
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

#[test]
fn survivors_that_retry_while_they_are_in_line_are_not_reported() {
    let _alone = alone();
    let (locks, timeout) = ([(); 3].map(Mutex::new), Notify::new());
    let retrying = async |lock| loop {
        timed(lock, &timeout).await;
    };
    let mut first = holding(locks[0].lock(), locks[1].lock());
    let mut second = holding(locks[1].lock(), retrying(&locks[2]));
    let mut third = holding(locks[2].lock(), locks[0].lock());
    advance!(first, second, third);
    let watchdog = watching(AMPLE);
    watchdog.began();
    drop(first);
    advance!(third);
    for _ in 0..9 {
        timeout.notify_waiters();
        advance!(second);
        sleep(AMPLE / 3);
    }
    watchdog.ended();
    assert_eq!(watchdog.began().primitives()[0].id(), snapshot().primitives()[2].id());
    watchdog.stop();
}

#[test]
fn a_pool_that_each_new_request_jams_again_is_one_deadlock() {
    let _alone = alone();
    let pool = Semaphore::new(2);
    let request = || holding(pool.acquire(), pool.acquire());
    let mut requests: VecDeque<_> = (0..5).map(|_| request()).collect();
    requests.iter_mut().take(2).for_each(|request| assert!(request.poll().is_pending()));
    let watchdog = watching(AMPLE);
    let deadlock = watchdog.began();
    for _ in 0..12 {
        // The oldest times out. The next in the queue gets its permit, and asks for a second.
        requests.pop_front();
        requests.push_back(request());
        advance!(requests[1], requests[1]);
        sleep(AMPLE / 5);
    }
    assert!(watchdog.so_far().is_empty());
    drop(requests);
    assert_eq!(watchdog.ended().id(), deadlock.id());
}
