//! Shortages of a semaphore whose total keeps changing.

use std::thread::sleep;
use std::time::{Duration, Instant};

use aqs::Semaphore;
use aqs::diagnostics::{Change, ProblemKind, snapshot};

use crate::common::queue;
use crate::{AMPLE, LONG_HOLD, MOMENT, SHORTAGE, alone, keeping, verdicts, watching};

/// Every request that gives up comes from this one line.
fn ask_in_vain(semaphore: &Semaphore, permits: u32) {
    drop(queue(semaphore.acquire_many(permits)));
}

fn repeat_for(duration: Duration, mut step: impl FnMut()) {
    let start = Instant::now();
    while start.elapsed() < duration {
        step();
        sleep(Duration::from_millis(2));
    }
}

/// Adds so many permits, and then removes them one at a time.
fn swell(semaphore: &Semaphore, permits: usize) {
    semaphore.add_permits(permits);
    (0..permits).for_each(|_| semaphore.reduce_permits(1));
}

fn is_short(older_than: Duration) -> bool {
    snapshot().problems(older_than).iter().any(|it| it.kind() == ProblemKind::Shortage)
}

#[test]
fn requests_that_give_up_are_one_shortage_while_no_size_is_enough() {
    let _alone = alone();
    let (pool, watchdog) = (Semaphore::new(40), watching(AMPLE));
    pool.reduce_permits(36);
    repeat_for(3 * AMPLE, || {
        swell(&pool, 35);
        ask_in_vain(&pool, 40);
    });
    let problem = watchdog.began();
    assert_eq!(problem.kind(), ProblemKind::Shortage);
    pool.add_permits(36);
    assert_eq!(watchdog.ended().id(), problem.id());
    watchdog.stop();
}

#[test]
fn a_shortage_lasts_while_more_permits_leak() {
    let _alone = alone();
    let (pool, watchdog) = (Semaphore::new(10_000), watching(AMPLE));
    let leak = || pool.try_acquire().unwrap().forget();
    leak();
    repeat_for(2 * AMPLE, || ask_in_vain(&pool, 10_000));
    watchdog.began();
    repeat_for(AMPLE, || {
        leak();
        ask_in_vain(&pool, 10_000);
    });
    watchdog.stop();
}

#[test]
fn a_permit_forgotten_long_ago_does_not_hide_a_waiter_of_a_pool_that_is_resized() {
    let _alone = alone();
    let pool = Semaphore::new(4);
    pool.try_acquire().unwrap().forget();
    let _greedy = queue(pool.acquire_many(10));
    sleep(MOMENT);
    swell(&pool, 2);
    assert!(is_short(MOMENT));
}

#[test]
fn a_shortage_dates_from_when_the_pool_last_had_enough() {
    let _alone = alone();
    let pool = Semaphore::new(3);
    let _holder = keeping(pool.acquire());
    let _waiter = queue(pool.acquire_many(3));
    ask_in_vain(&pool, 3);
    sleep(AMPLE);
    pool.reduce_permits(1);
    ask_in_vain(&pool, 3);
    assert!(is_short(Duration::ZERO) && !is_short(AMPLE));
    assert_eq!(snapshot().primitives()[0].gave_up()[0].count(), 1);
}

#[test]
fn a_hold_is_not_blamed_for_requests_that_were_too_large_for_the_pool() {
    let _alone = alone();
    let pool = Semaphore::new(4);
    let _holder = keeping(pool.acquire());
    let greedy = queue(pool.acquire_many(10));
    assert_eq!(verdicts(), [SHORTAGE]);
    drop(greedy);
    pool.add_permits(6);
    assert_eq!(verdicts(), []);
    ask_in_vain(&pool, 10);
    assert_eq!(verdicts(), [LONG_HOLD]);
}

#[test]
fn a_hold_is_blamed_if_the_pool_has_lately_had_enough_for_the_waiter() {
    let _alone = alone();
    let pool = Semaphore::new(2);
    let (_holder, _waiter) = (keeping(pool.acquire()), queue(pool.acquire_many(3)));
    sleep(AMPLE);
    swell(&pool, 1);
    let problems = snapshot().problems(AMPLE);
    assert!(matches!(&problems[..], [it] if it.kind() == ProblemKind::LongHold), "{problems:?}");
}

#[test]
fn a_hold_is_blamed_for_a_wait_that_gave_up_after_the_pool_had_grown_enough() {
    let _alone = alone();
    let pool = Semaphore::new(2);
    let (_holder, waiter) = (keeping(pool.acquire()), queue(pool.acquire_many(3)));
    pool.add_permits(1);
    drop(waiter);
    assert_eq!(verdicts(), [LONG_HOLD]);
}

#[test]
fn small_requests_that_met_a_pause_do_not_age_a_later_large_one() {
    let _alone = alone();
    let pool = Semaphore::new(4);
    pool.reduce_permits(4);
    ask_in_vain(&pool, 1);
    pool.add_permits(4);
    sleep(AMPLE);
    ask_in_vain(&pool, 5);
    assert!(!is_short(AMPLE));
}

#[test]
fn a_request_above_any_total_is_one_shortage_while_a_controller_shrinks_by_forgetting() {
    let _alone = alone();
    let (pool, watchdog) = (Semaphore::new(10), watching(AMPLE));
    repeat_for(3 * AMPLE, || {
        pool.add_permits(2);
        pool.try_acquire_many(2).unwrap().forget();
        ask_in_vain(&pool, 20);
        drop(queue(pool.acquire_many(11)));
    });
    assert!(matches!(&watchdog.so_far()[..], [Change::Began(_)]));
    pool.add_permits(10);
}

#[test]
fn a_window_is_short_only_once_its_credit_has_stopped() {
    let _alone = alone();
    let window = Semaphore::new(1);
    window.try_acquire().unwrap().forget();
    let [mut first, _second] = [(); 2].map(|()| queue(window.acquire()));
    ask_in_vain(&window, 1);
    sleep(2 * MOMENT);
    assert!(is_short(MOMENT));

    let flowed = Instant::now();
    window.add_permits(1);
    first.woken().unwrap().forget();
    ask_in_vain(&window, 1);
    let snapshot = snapshot();
    assert!(snapshot.problems(flowed.elapsed()).is_empty());
}

#[test]
fn rare_requests_that_give_up_are_a_shortage_only_if_permits_were_lost() {
    let _alone = alone();
    let intact = Semaphore::new(4);
    let leaked = Semaphore::new(5);
    leaked.try_acquire().unwrap().forget();
    crate::eventually(|| {
        sleep(3 * AMPLE / 2);
        ask_in_vain(&intact, 5);
        ask_in_vain(&leaked, 5);
        let problems = snapshot().problems(AMPLE);
        assert!(problems.iter().all(|it| it.to_string().contains("forgotten")), "{problems:?}");
        problems.len() == 1
    });
}
