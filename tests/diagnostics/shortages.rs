//! Semaphores that are asked for more than they have.

use std::sync::Arc;
use std::thread::sleep;

use aqs::Semaphore;
use aqs::diagnostics::{Party, ProblemKind, Want, silence, snapshot};

use crate::common::{at_once, queue};
use crate::{
    HOUR, LONG_HOLD, MOMENT, SHORTAGE, alone, keeping, on_tokio, problems, the_primitive, verdicts,
    watching,
};

/// Asserts that the one problem is a shortage with these figures and this advice.
#[track_caller]
fn assert_short(total: u64, free: u64, wanted: &[u64], advice: &str) {
    assert_eq!(verdicts(), [SHORTAGE]);
    let problem = problems().remove(0);
    let semaphore = &problem.primitives()[0];
    assert_eq!((semaphore.total_permits(), semaphore.free_permits()), (Some(total), Some(free)));
    let wants = semaphore.waiters().iter().map(Party::want);
    assert!(wants.eq(wanted.iter().copied().map(Want::Permits)), "{problem}");
    let report = problem.to_string();
    assert!(report.contains(&format!("has {} in all, {free} free", Want::Permits(total))));
    assert!(report.contains(advice), "{report}");
    assert!(snapshot().problems(HOUR).is_empty());
}

#[test]
fn permits_can_be_lost_in_any_way_before_or_after_the_wait_begins() {
    let ways: [fn(&Arc<Semaphore>); 5] = [
        |pool| pool.try_acquire_many(2).unwrap().forget(),
        |pool| pool.clone().try_acquire_many_owned(2).unwrap().forget(),
        |pool| assert_eq!(pool.forget_permits(5), 2),
        |pool| assert_eq!(pool.drain_permits(), 2),
        |pool| pool.reduce_permits(2),
    ];
    let _alone = alone();
    for lose in ways {
        let pool = Arc::new(Semaphore::new(2));
        lose(&pool);
        assert_eq!(verdicts(), []);
        let _waiters = [queue(pool.acquire()), queue(pool.acquire_many(2))];
        assert_short(0, 0, &[1, 2], "forgotten or removed");
    }

    let pool = Semaphore::new(3);
    let permit = pool.try_acquire_many(2).unwrap();
    let _waiter = queue(pool.acquire_many(2));
    assert_eq!(verdicts(), [LONG_HOLD]);
    permit.forget();
    assert_short(1, 1, &[2], "forgotten or removed");
}

#[test]
fn a_request_above_the_total_is_blamed_and_not_the_holders() {
    let _alone = alone();
    let pool = Semaphore::new(4);
    let _holder = keeping(pool.acquire());
    let _greedy = queue(pool.acquire_many(5));
    assert_short(4, 3, &[5], "no more permits than");
    let _blocked = queue(pool.acquire());
    assert_short(4, 3, &[5, 1], "no more permits than");
}

#[test]
fn a_semaphore_that_was_made_with_permits_is_short_however_it_has_been_used() {
    let uses: [fn(&Semaphore); 3] = [
        |_| (),
        |pool| drop(pool.try_acquire().unwrap()),
        |pool| {
            pool.try_acquire().unwrap().forget();
            pool.add_permits(1);
        },
    ];
    let _alone = alone();
    for used in uses {
        let pool = Semaphore::new(1);
        used(&pool);
        pool.add_permits(1);
        let greedy = queue(pool.acquire_many(3));
        assert_short(2, 2, &[3], "no more permits than");
        drop(greedy);
        pool.try_acquire_many(2).unwrap().forget();
        let _waiter = queue(pool.acquire());
        assert_short(0, 0, &[1], "forgotten or removed");
    }
}

#[test]
fn a_semaphore_that_was_made_empty_is_never_short() {
    let _alone = alone();
    let jobs = Semaphore::new(0);
    jobs.add_permits(4);
    let _workers = (queue(jobs.acquire_many(9)), queue(jobs.acquire()));
    assert_eq!(verdicts(), []);
}

#[test]
fn idle_workers_on_a_semaphore_that_counts_jobs_are_no_problem() {
    let _alone = alone();
    for initial in [0, 2] {
        let jobs = Semaphore::new(initial);
        // Only one that is made with permits has to say what it is for.
        if initial > 0 {
            silence(&jobs);
        }
        jobs.add_permits(3);
        let mut batch = at_once(jobs.acquire()).unwrap();
        (1..initial + 3).for_each(|_| batch.merge(at_once(jobs.acquire()).unwrap()));
        batch.forget();
        let mut workers = [(); 3].map(|()| queue(jobs.acquire()));
        drop(queue(jobs.acquire()));
        assert_eq!(verdicts(), []);
        jobs.add_permits(1);
        workers[0].woken().unwrap().forget();
        assert_eq!(verdicts(), []);
    }
}

#[test]
fn splitting_merging_and_refused_changes_lose_no_permits() {
    let _alone = alone();
    let pool = Semaphore::new(5);
    let mut permit = pool.try_acquire_many(3).unwrap();
    let part = permit.split(2).unwrap();
    permit.merge(part);
    crate::common::assert_panics("would exceed", || pool.add_permits(Semaphore::MAX_PERMITS));
    let figures = || (the_primitive().total_permits(), the_primitive().free_permits());
    assert_eq!(figures(), (Some(5), Some(2)));
    pool.reduce_permits(9);
    assert_eq!(figures(), (Some(0), Some(0)));
    pool.add_permits(8);
    assert_eq!(figures(), (Some(4), Some(1)));
}

#[test]
fn one_request_that_was_too_large_and_has_gone_is_no_problem() {
    let _alone = alone();
    let pool = Semaphore::new(1);
    let greedy = queue(pool.acquire_many(2));
    sleep(MOMENT);
    drop(greedy);
    for _ in 0..3 {
        assert!(snapshot().problems(MOMENT).is_empty());
        sleep(MOMENT / 2);
    }
}

#[test]
fn a_shortage_is_found_between_waits_that_time_out() {
    let _alone = alone();
    let pool = Semaphore::new(1);
    pool.try_acquire().unwrap().forget();
    crate::eventually(|| {
        drop(queue(pool.acquire()));
        assert!(snapshot().primitives().is_empty());
        let problems = snapshot().problems(MOMENT);
        problems
            .iter()
            .any(|it| it.kind() == ProblemKind::Shortage && it.to_string().contains("gave up"))
    });
    pool.add_permits(1);
    assert!(snapshot().problems(MOMENT).is_empty());
}

#[test]
fn the_watchdog_reports_a_lost_pool_once_and_then_its_repair() {
    static POOL: Semaphore = Semaphore::new(2);
    let _alone = alone();
    POOL.try_acquire_many(2).unwrap().forget();
    let watchdog = watching(MOMENT);
    let _runtime = on_tokio([(); 5].map(|()| async { drop(POOL.acquire().await) }));
    let problem = watchdog.began();
    assert_eq!(problem.kind(), ProblemKind::Shortage);
    watchdog.assert_quiet();
    POOL.close();
    assert_eq!(watchdog.ended().id(), problem.id());
}

#[test]
fn a_shortage_lasts_through_changes_of_size_until_there_are_enough_permits() {
    let _alone = alone();
    let pool = Semaphore::new(4);
    pool.try_acquire().unwrap().forget();
    let (_held, _greedy) = (pool.try_acquire(), queue(pool.acquire_many(9)));
    let watchdog = watching(MOMENT);
    let problem = watchdog.began();
    assert_eq!(problem.kind(), ProblemKind::Shortage);
    pool.reduce_permits(1);
    watchdog.assert_quiet();
    pool.add_permits(6);
    watchdog.assert_quiet();
    pool.add_permits(1);
    assert_eq!(watchdog.began().kind(), ProblemKind::LongHold, "now the holder is to blame");
    assert_eq!(watchdog.ended().id(), problem.id());
}
