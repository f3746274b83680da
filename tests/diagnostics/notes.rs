//! What is known of a primitive survives a flood of others, and goes when it no longer matters.

use std::thread::sleep;
use std::time::Instant;

use aqs::diagnostics::{ProblemKind, snapshot};
use aqs::{Mutex, Semaphore};

use crate::common::queue;
use crate::registry::{used_by, while_busy};
use crate::{AMPLE, SHORTAGE, alone, the_primitive, verdicts};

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

/// The notes of pools that are left short would slow the snapshots of every later test.
fn refill(pools: &[Semaphore]) {
    pools.iter().for_each(|pool| pool.add_permits(1));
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
    drop(senders);
    refill(&windows);
}

#[test]
fn hundreds_of_pools_whose_waiters_have_all_given_up_are_found_after_a_flood() {
    let _alone = alone();
    // Each connection makes several primitives, so the numbers of its pools are not consecutive.
    let pools: Vec<_> =
        (0..900).map(|_| [(); 4].map(|()| empty_pool())).map(|[it, ..]| it).collect();
    let ask = || pools.iter().for_each(|pool| drop(queue(pool.acquire())));
    ask();
    flood(10_000);
    sleep(AMPLE);
    ask();
    let problems = snapshot().problems(AMPLE);
    assert_eq!(problems.iter().filter(|it| it.kind() == ProblemKind::Shortage).count(), 900);
    refill(&pools);
}

#[test]
fn notes_take_bounded_memory_though_nobody_takes_a_snapshot() {
    let _alone = alone();
    let mut pools = Vec::with_capacity(10_000);
    let (_, kept) = used_by(|| {
        flood(20_000);
        pools.extend((0..10_000).map(|_| empty_pool()).inspect(|it| drop(queue(it.acquire()))));
    });
    refill(&pools);
    assert!(kept < 2 << 20, "{kept} bytes were kept");
}

#[test]
fn a_snapshot_frees_the_notes_of_a_burst_that_is_over() {
    let _alone = alone();
    let (_, kept) = used_by(|| {
        let locks: Vec<_> = (0..20_000).map(Mutex::new).collect();
        let guards: Vec<_> = locks.iter().map(Mutex::try_lock).collect();
        locks.iter().for_each(|lock| drop(queue(lock.lock())));
        assert!(snapshot().primitives().iter().all(|it| it.gave_up().len() == 1));
        drop(guards);
        snapshot();
    });
    assert!(kept < 2 << 20, "{kept} bytes were kept");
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
