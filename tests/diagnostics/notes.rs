//! What is known of a primitive survives a flood of others, and goes with the primitive.

use std::sync::Arc;
use std::thread::sleep;
use std::time::Instant;

use aqs::diagnostics::{ProblemKind, snapshot};
use aqs::{Mutex, Semaphore};

use crate::common::queue;
use crate::registry::{used_by, while_busy};
use crate::{AMPLE, MOMENT, SHORTAGE, alone, the_primitive, verdicts};

/// So many primitives each leave a note, and are gone.
fn flood(count: usize) {
    for _ in 0..count / 2 {
        let (mutex, jobs) = (Mutex::new(()), Semaphore::new(1));
        let _guard = mutex.try_lock();
        drop(queue(mutex.lock()));
        jobs.try_acquire().unwrap().forget();
    }
}

fn empty_pool() -> Semaphore {
    let pool = Semaphore::new(1);
    pool.try_acquire().unwrap().forget();
    pool
}

#[test]
fn a_leak_behind_a_parked_waiter_is_found_after_a_flood() {
    let _alone = alone();
    let pool = Semaphore::new(1);
    let (permit, _waiter) = (pool.try_acquire().unwrap(), queue(pool.acquire()));
    permit.forget();
    flood(10_000);
    assert_eq!(verdicts(), [SHORTAGE]);
}

#[test]
fn thousands_of_windows_whose_credit_flows_are_no_problem() {
    let _alone = alone();
    let windows: Vec<_> = (0..2000).map(|_| empty_pool()).collect();
    let mut senders: Vec<_> =
        windows.iter().map(|it| [(); 2].map(|()| queue(it.acquire()))).collect();
    sleep(AMPLE);
    let flowed = Instant::now();
    for (window, [first, _]) in windows.iter().zip(&mut senders) {
        window.add_permits(1);
        first.woken().unwrap().forget();
    }
    assert_eq!(snapshot().problems(flowed.elapsed()).len(), 0);
}

#[test]
fn thousands_of_pools_whose_waiters_have_all_given_up_are_found_after_a_flood() {
    let _alone = alone();
    // Each connection makes several primitives, so the numbers of its pools are not consecutive.
    let pools: Vec<_> =
        (0..5000).map(|_| [(); 4].map(|()| empty_pool())).map(|[it, ..]| it).collect();
    let ask = || pools.iter().for_each(|pool| drop(queue(pool.acquire())));
    ask();
    flood(10_000);
    // The threshold must outlast one round of asking, which a busy machine can stretch.
    crate::eventually(|| {
        sleep(AMPLE);
        ask();
        let problems = snapshot().problems(AMPLE);
        problems.iter().filter(|it| it.kind() == ProblemKind::Shortage).count() == pools.len()
    });
}

#[test]
fn a_note_goes_with_its_primitive_though_nobody_takes_a_snapshot() {
    let _alone = alone();
    let (_, kept) = used_by(|| {
        flood(20_000);
        let pools: Vec<_> = (0..10_000).map(|_| empty_pool()).collect();
        pools.iter().for_each(|pool| drop(queue(pool.acquire())));
    });
    assert!(kept < 100 << 10, "{kept} bytes were kept");
}

#[test]
fn a_wait_that_is_the_last_owner_of_its_primitive_leaves_no_note() {
    let _alone = alone();
    let (_, kept) = used_by(|| {
        for _ in 0..10_000 {
            drop(queue(Arc::new(empty_pool()).acquire_owned()));
        }
    });
    assert!(kept < 100 << 10, "{kept} bytes were kept");
}

#[test]
fn a_semaphore_that_is_dropped_is_no_longer_short() {
    let _alone = alone();
    let pool = empty_pool();
    let mut found = None;
    crate::eventually(|| {
        drop(queue(pool.acquire()));
        found = snapshot().problems(MOMENT).pop();
        found.is_some()
    });
    let number = format!("id: {},", found.unwrap().primitives()[0].id());
    assert!(format!("{:?}", snapshot()).contains(&number));
    drop(pool);
    assert!(!format!("{:?}", snapshot()).contains(&number));
}

#[test]
fn a_primitive_that_never_changes_or_turns_a_wait_away_allocates_nothing() {
    let _alone = alone();
    let lock_many = || (0..1000).for_each(|value| drop(Mutex::new(value).try_lock()));
    lock_many();
    assert_eq!(used_by(lock_many), (0, 0));
}

#[test]
fn a_hold_that_changes_during_snapshots_keeps_its_semaphores_total() {
    let _alone = alone();
    let pool = Semaphore::new(4);
    let permit = std::sync::Mutex::new(pool.try_acquire_many(4).unwrap());
    pool.add_permits(6);
    let split_and_merge = || {
        let mut permit = permit.lock().unwrap();
        let part = permit.split(1).unwrap();
        permit.merge(part);
    };
    while_busy(split_and_merge, || (0..500).for_each(|_| drop(snapshot())));
    assert_eq!(the_primitive().total_permits(), Some(10));
}
