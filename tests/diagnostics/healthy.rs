//! Programs that look stuck and are not.

use std::sync::Arc;

use aqs::*;
use futures::FutureExt;
use futures::future::join;

use crate::common::{Seats, queue};
use crate::{CERTAIN, HOUR, LONG_HOLD, MOMENT, advance, alone, holding, keeping, verdicts};

#[test]
fn an_accept_loop_does_not_wait_for_itself() {
    let _alone = alone();
    let (semaphore, mutex) = (Arc::new(Semaphore::new(1)), Arc::new(Mutex::new(())));
    let mut one = holding(semaphore.clone().acquire_owned(), semaphore.clone().acquire_owned());
    let mut two = holding(mutex.clone().lock_owned(), mutex.clone().lock_owned());
    advance!(one, two);
    assert_eq!(verdicts(), [LONG_HOLD; 2]);
}

#[test]
fn an_owned_permit_is_part_of_no_cycle() {
    let _alone = alone();
    let (semaphore, mutex) = (Arc::new(Semaphore::new(1)), Mutex::new(()));
    let mut one = holding(semaphore.clone().acquire_owned(), mutex.lock());
    let mut two = holding(mutex.lock(), semaphore.acquire());
    advance!(one, two);
    assert_eq!(verdicts(), [LONG_HOLD; 2]);
}

#[test]
fn a_holder_that_can_move_may_free_a_semaphore_or_a_policy() {
    let _alone = alone();
    let (semaphore, own) = (Semaphore::new(2), Synchronizer::new(Seats, 2));
    let _moving = (keeping(semaphore.acquire()), keeping(own.acquire(1)));
    let mut one = holding(semaphore.acquire(), semaphore.acquire());
    let mut two = holding(own.acquire(1), own.acquire(1));
    advance!(one, two);
    assert_eq!(verdicts(), [LONG_HOLD; 2]);
}

#[test]
fn a_chain_that_ends_in_a_running_task_is_no_cycle() {
    let _alone = alone();
    let [a, b, c] = [(); 3].map(Mutex::new);
    let _end = keeping(c.lock());
    let (mut one, mut two) = (holding(a.lock(), b.lock()), holding(b.lock(), c.lock()));
    advance!(one, two);
    assert_eq!(verdicts(), [LONG_HOLD; 2]);
}

#[test]
fn a_reader_does_not_wait_for_other_readers() {
    let _alone = alone();
    let (lock, mutex) = (RwLock::new(()), Mutex::new(()));
    let _moving = keeping(lock.upgradable_read());
    let mut one = holding(lock.read(), mutex.lock());
    let mut two = holding(mutex.lock(), lock.upgradable_read());
    advance!(one, two);
    assert_eq!(verdicts(), [LONG_HOLD; 2]);
}

#[test]
fn idle_workers_and_holds_that_nobody_wants_are_no_problem() {
    let _alone = alone();
    let (notify, jobs, group) = (Notify::new(), Semaphore::new(0), WaitGroup::new());
    let (mutex, barrier) = (Mutex::new(()), Barrier::new(2));
    let mut worker = holding(mutex.lock(), notify.notified());
    let mut parent = holding(async { group.ticket() }, group.wait());
    let _others = (queue(jobs.acquire()), queue(barrier.wait()));
    advance!(worker, parent);
    assert_eq!(verdicts(), []);
}

#[test]
fn a_limiter_that_is_paused_or_slowed_does_not_neglect_its_waiters() {
    let _alone = alone();
    let changes: [fn(&RateLimiter<ManualClock>); 2] =
        [|it| it.pause_for(HOUR), |it| it.set_rate(Rate::new(1, HOUR))];
    for change in changes {
        let limiter = RateLimiter::with_clock(Rate::new(1, MOMENT), ManualClock::new());
        limiter.try_acquire().unwrap();
        let [mut first, _second] = [(); 2].map(|()| queue(limiter.acquire()));
        change(&limiter);
        if first.is_woken() {
            advance!(first);
        }
        std::thread::sleep(2 * MOMENT);
        assert_eq!(verdicts(), []);
    }
}

#[test]
fn a_forgotten_hold_has_no_holder_to_blame() {
    let _alone = alone();
    let own = Synchronizer::new(Seats, 1);
    let mut task = holding(async { own.acquire(1).await.unwrap().forget() }, own.acquire(1));
    advance!(task);
    assert_eq!(verdicts(), []);
}

/// The limit that the manual states. Nothing that this crate can see tells it from a deadlock.
#[test]
fn two_joins_that_hold_for_longer_than_the_threshold_look_like_a_deadlock_that_ends() {
    let _alone = alone();
    let [a, b] = [(); 2].map(Mutex::new);
    let (finish, finished) = futures::channel::oneshot::channel::<()>();
    let finished = finished.shared();
    let task = |own, other| {
        let work = Mutex::lock(own).then(|guard| finished.clone().map(|_| drop(guard)));
        queue(join(work, tokio::task::yield_now().then(move |()| Mutex::lock(other).map(drop))))
    };
    let mut one = task(&a, &b);
    let mut two = task(&b, &a);
    advance!(one, two);
    assert_eq!(verdicts(), [CERTAIN]);

    drop(finish);
    advance!(one);
    assert!(two.poll().is_ready() && one.poll().is_ready());
    assert_eq!(verdicts(), []);
}
