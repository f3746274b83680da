//! Neglected waits and long holds.

use std::thread::sleep;

use aqs::Fairness::{Barging, Leased};
use aqs::diagnostics::snapshot;
use aqs::*;

use crate::common::queue;
use crate::{
    HOUR, LONG_HOLD, MOMENT, NEGLECTED, advance, alone, eventually, holding, keeping, lines,
    problems, the_primitive, verdicts,
};

#[test]
fn a_grant_that_nobody_collects_is_neglected_from_when_it_came() {
    let _alone = alone();
    let mutex = Mutex::new(());
    let guard = mutex.try_lock();
    let (mut first, line) = (queue(mutex.lock()), line!());
    let _second = queue(mutex.lock());
    sleep(2 * MOMENT);
    drop(guard);

    assert_eq!(verdicts(), [NEGLECTED]);
    assert_eq!(lines(problems()[0].primitives()[0].waiters()), [line, line + 1]);
    let snapshot = snapshot();
    assert!(snapshot.problems(snapshot.primitives()[0].waiters()[1].age()).is_empty());
    let _guard = first.woken();
    assert_eq!(verdicts(), [LONG_HOLD]);
}

#[test]
fn a_notification_is_neglected_only_if_it_was_for_one() {
    let _alone = alone();
    let (notify, event, semaphore) = (Notify::new(), Event::new(), Semaphore::new(0));
    let _harmless = (queue(notify.notified()), queue(event.wait()), queue(semaphore.acquire()));
    notify.notify_waiters();
    event.set();
    semaphore.close();
    assert_eq!(verdicts(), []);

    let _chosen = queue(notify.notified());
    notify.notify_one();
    assert_eq!(verdicts(), [NEGLECTED]);
}

#[test]
fn a_waiter_woken_to_retry_is_neglected_only_if_it_holds_others_up() {
    let _alone = alone();
    let mutex = Mutex::with_fairness((), Barging);
    let guard = mutex.try_lock();
    let (mut first, second) = (queue(mutex.lock()), queue(mutex.lock()));
    drop(guard);
    assert_eq!(verdicts(), [NEGLECTED]);

    let barger = mutex.try_lock().unwrap();
    assert_eq!(verdicts(), [LONG_HOLD], "the second would have to wait anyway");
    advance!(first);
    drop(second);
    assert_eq!(verdicts(), [LONG_HOLD], "the first has lost its retry, and waits again");
    drop(barger);
    assert_eq!(verdicts(), []);
}

#[test]
fn a_waiter_that_a_lease_has_set_aside_is_no_problem() {
    let _alone = alone();
    let mutex = Mutex::with_fairness((), Leased);
    let (guard, lone) = (mutex.try_lock(), queue(mutex.lock()));
    drop(guard);
    assert_eq!(verdicts(), [], "whoever comes can take the offer back");
    drop(lone);

    let guard = mutex.try_lock();
    let [mut neglected, mut next] = [(); 2].map(|()| queue(mutex.lock()));
    drop(guard);
    assert_eq!(verdicts(), [NEGLECTED]);

    let mut guard = std::task::Poll::Pending;
    eventually(|| {
        guard = next.poll();
        guard.is_ready()
    });
    assert!(the_primitive().to_string().contains("is set aside"));
    assert_eq!(verdicts(), []);
    advance!(neglected);
    assert_eq!(verdicts(), [LONG_HOLD]);
}

#[test]
fn a_limiters_first_waiter_is_neglected_only_once_its_tokens_are_due() {
    let _alone = alone();
    let limiter = RateLimiter::new(Rate::new(1, HOUR));
    limiter.try_acquire().unwrap();
    let (mut first, _second) = (queue(limiter.acquire()), queue(limiter.acquire()));
    assert_eq!(verdicts(), []);

    let clock = ManualClock::new();
    let soon = RateLimiter::with_clock(Rate::new(1, MOMENT), clock.clone());
    soon.try_acquire().unwrap();
    let mut due = queue(soon.acquire());
    clock.advance(MOMENT);
    eventually(|| verdicts() == [NEGLECTED]);
    due.woken().unwrap();
    advance!(first);
    assert_eq!(verdicts(), []);
}

#[test]
fn a_long_hold_shows_who_waits_and_what_its_holder_waits_for() {
    let _alone = alone();
    let (lock, ready) = (RwLock::new(()), Event::new());
    let (read, line) = (lock.read(), line!());
    let mut holder = holding(read, ready.wait());
    advance!(holder);
    assert_eq!(verdicts(), []);

    let _writer = queue(lock.write());
    assert_eq!(verdicts(), [LONG_HOLD]);
    let problem = problems().remove(0);
    let [lock, ready] = problem.primitives() else { panic!("{problem}") };
    let shown = [lock.holders(), ready.waiters(), lock.waiters()].map(lines);
    assert_eq!(shown, [[line], [line + 1], [line + 5]]);
    assert!(snapshot().problems(HOUR).is_empty());
}

#[test]
fn a_hold_is_long_only_if_it_and_the_wait_both_are() {
    let _alone = alone();
    let mutex = Mutex::new(());
    let first = keeping(mutex.lock());
    sleep(MOMENT);
    let (mut second, _third) = (queue(mutex.lock()), queue(mutex.lock()));
    let young_waits = snapshot();
    assert!(young_waits.problems(young_waits.primitives()[0].holders()[0].age()).is_empty());

    sleep(2 * MOMENT);
    drop(first);
    let _guard = second.woken();
    let young_hold = snapshot();
    assert!(young_hold.problems(young_hold.primitives()[0].waiters()[0].age()).is_empty());
}
