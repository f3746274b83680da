//! Shortages of a semaphore whose total keeps changing.

use std::thread::sleep;
use std::time::{Duration, Instant};

use aqs::Semaphore;
use aqs::diagnostics::{Change, ProblemKind, snapshot};

use crate::common::queue;
use crate::{AMPLE, LONG_HOLD, MOMENT, SHORTAGE, alone, keeping, verdicts, watching};

/// A semaphore that is known to be a pool, since a permit has come back.
fn pool_of(permits: usize) -> Semaphore {
    let pool = Semaphore::new(permits);
    drop(pool.try_acquire().unwrap());
    pool
}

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
    let (pool, watchdog) = (pool_of(40), watching(AMPLE));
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
fn a_shortage_lasts_while_only_the_smaller_requests_of_a_line_could_be_served() {
    let _alone = alone();
    // No permit comes back, so from its first growth on it could be counting jobs.
    let (semaphore, watchdog) = (Semaphore::new(4), watching(AMPLE));
    repeat_for(2 * AMPLE, || ask_in_vain(&semaphore, 10));
    let problem = watchdog.began();
    repeat_for(2 * AMPLE, || {
        [10, 5].into_iter().for_each(|permits| ask_in_vain(&semaphore, permits));
        swell(&semaphore, 2);
    });
    assert!(watchdog.so_far().is_empty());
    assert_eq!(watchdog.ended().id(), problem.id(), "nobody asks any more");
    watchdog.stop();
}

#[test]
fn a_shortage_lasts_while_more_permits_leak() {
    let _alone = alone();
    let (pool, watchdog) = (pool_of(10_000), watching(AMPLE));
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
    let pool = pool_of(4);
    pool.try_acquire().unwrap().forget();
    let _greedy = queue(pool.acquire_many(10));
    sleep(MOMENT);
    swell(&pool, 2);
    assert!(is_short(MOMENT));
}

#[test]
fn a_shortage_dates_from_when_the_pool_last_had_enough() {
    let _alone = alone();
    let pool = pool_of(3);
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
    let pool = pool_of(4);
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
fn a_shortage_of_credit_ends_when_credit_flows_even_if_large_requests_still_give_up() {
    let _alone = alone();
    let (window, watchdog) = (pool_of(50), watching(AMPLE));
    let ask = || [50, 1].into_iter().for_each(|permits| ask_in_vain(&window, permits));
    window.try_acquire_many(50).unwrap().forget();
    repeat_for(2 * AMPLE, ask);
    let problem = watchdog.began();
    repeat_for(2 * AMPLE, || {
        window.add_permits(1);
        window.try_acquire().unwrap().forget();
        ask();
    });
    assert!(matches!(&watchdog.so_far()[..], [Change::Ended(it)] if it.id() == problem.id()));
}

#[test]
fn a_worker_that_waits_briefly_for_a_batch_of_jobs_is_no_problem() {
    let _alone = alone();
    let jobs = Semaphore::new(0);
    repeat_for(AMPLE, || ask_in_vain(&jobs, 100));
    let _workers = (queue(jobs.acquire_many(100)), queue(jobs.acquire()));
    jobs.add_permits(1);
    assert!(is_short(Duration::ZERO) && !is_short(AMPLE));
}

#[test]
fn a_shortage_of_jobs_ends_when_a_job_is_taken() {
    let _alone = alone();
    let jobs = Semaphore::new(0);
    let (batch, mut single) = (queue(jobs.acquire_many(100)), queue(jobs.acquire()));
    let _behind = (queue(jobs.acquire_many(100)), queue(jobs.acquire()));
    jobs.add_permits(2);
    let watchdog = watching(AMPLE);
    let problem = watchdog.began();
    drop(batch);
    single.woken().unwrap().forget();
    assert_eq!(watchdog.ended().id(), problem.id());
}

#[test]
fn a_hold_is_blamed_if_the_pool_has_lately_had_enough_for_the_waiter() {
    let _alone = alone();
    let pool = pool_of(2);
    let (_holder, _waiter) = (keeping(pool.acquire()), queue(pool.acquire_many(3)));
    sleep(AMPLE);
    swell(&pool, 1);
    let problems = snapshot().problems(AMPLE);
    assert!(matches!(&problems[..], [it] if it.kind() == ProblemKind::LongHold), "{problems:?}");
}

#[test]
fn a_hold_is_blamed_for_a_wait_that_gave_up_after_the_pool_had_grown_enough() {
    let _alone = alone();
    let pool = pool_of(2);
    let (_holder, waiter) = (keeping(pool.acquire()), queue(pool.acquire_many(3)));
    pool.add_permits(1);
    drop(waiter);
    assert_eq!(verdicts(), [LONG_HOLD]);
}

#[test]
fn small_requests_that_met_a_pause_do_not_age_a_later_large_one() {
    let _alone = alone();
    let pool = pool_of(4);
    pool.reduce_permits(4);
    ask_in_vain(&pool, 1);
    pool.add_permits(4);
    sleep(AMPLE);
    ask_in_vain(&pool, 5);
    assert!(!is_short(AMPLE));
}

#[test]
fn a_sender_whose_credit_is_trickling_back_is_no_problem() {
    let _alone = alone();
    let window = pool_of(100);
    window.try_acquire_many(100).unwrap().forget();
    let _sender = queue(window.acquire_many(100));
    sleep(AMPLE);
    assert!(is_short(AMPLE));
    window.add_permits(1);
    assert!(!is_short(AMPLE));
}

#[test]
fn a_shortage_of_jobs_lasts_while_the_same_waiter_blocks_the_queue() {
    let _alone = alone();
    let jobs = Semaphore::new(0);
    jobs.add_permits(4);
    let earlier = jobs.try_acquire().unwrap();
    let _workers = (queue(jobs.acquire_many(100)), queue(jobs.acquire()));
    let watchdog = watching(MOMENT);
    watchdog.began();
    earlier.forget();
    watchdog.assert_quiet();
}

#[test]
fn a_shortage_of_jobs_lasts_for_as_long_as_smaller_requests_are_held_up() {
    let _alone = alone();
    let (jobs, watchdog) = (Semaphore::new(0), watching(AMPLE));
    jobs.add_permits(1);
    let batch = queue(jobs.acquire_many(100));
    ask_in_vain(&jobs, 1);
    let problem = watchdog.began();
    drop(batch);
    repeat_for(2 * AMPLE, || {
        let _batch = queue(jobs.acquire_many(100));
        ask_in_vain(&jobs, 1);
    });
    assert!(watchdog.so_far().is_empty());
    repeat_for(3 * AMPLE, || ask_in_vain(&jobs, 100));
    assert!(matches!(&watchdog.so_far()[..], [Change::Ended(it)] if it.id() == problem.id()));
}

#[test]
fn a_request_above_any_total_is_one_shortage_while_a_controller_shrinks_by_forgetting() {
    let _alone = alone();
    let (pool, watchdog) = (pool_of(10), watching(AMPLE));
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
fn a_window_that_has_grown_is_judged_by_the_most_that_it_has_had() {
    let _alone = alone();
    let window = pool_of(1);
    window.add_permits(99);
    window.try_acquire_many(100).unwrap().forget();
    let _sender = queue(window.acquire_many(100));
    sleep(AMPLE);
    window.add_permits(1);
    assert!(!is_short(AMPLE));
}

#[test]
fn rare_requests_that_give_up_are_a_shortage_only_if_permits_were_lost() {
    let _alone = alone();
    let (intact, leaked) = (pool_of(4), pool_of(5));
    leaked.try_acquire().unwrap().forget();
    let ask = || [&intact, &leaked].into_iter().for_each(|pool| ask_in_vain(pool, 5));
    ask();
    sleep(3 * AMPLE / 2);
    let _waiter = queue(intact.acquire_many(5));
    ask();
    let problems = snapshot().problems(AMPLE);
    assert!(matches!(&problems[..], [it] if it.to_string().contains("forgotten")), "{problems:?}");
    leaked.add_permits(1);
}

#[test]
fn the_first_batch_of_jobs_may_take_its_time() {
    let _alone = alone();
    let jobs = Semaphore::new(0);
    let _workers = (queue(jobs.acquire_many(100)), queue(jobs.acquire()));
    sleep(AMPLE);
    jobs.add_permits(1);
    assert!(!is_short(AMPLE));
}

#[test]
fn a_window_may_grow_towards_a_request_above_any_earlier_size() {
    let _alone = alone();
    let window = pool_of(10);
    window.try_acquire_many(10).unwrap().forget();
    let _sender = queue(window.acquire_many(100));
    sleep(AMPLE);
    window.add_permits(20);
    assert!(!is_short(AMPLE));
}

#[test]
fn a_window_that_stalls_is_told_from_idle_workers_by_one_permit_that_came_back() {
    let _alone = alone();
    for (window, is_reported) in [(pool_of(1), true), (Semaphore::new(1), false)] {
        window.add_permits(1);
        window.try_acquire_many(2).unwrap().forget();
        let _sender = queue(window.acquire());
        sleep(MOMENT);
        assert_eq!(is_short(MOMENT), is_reported);
    }
}
