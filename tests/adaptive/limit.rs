//! What moves the limit, and what must not.

use std::collections::VecDeque;
use std::time::Duration;

use aqs::{AdaptiveBulkheadPermit, ManualClock};

use crate::common::{at_once, queue, scaled};
use crate::{MILLISECOND, Manual, SECOND, adaptive, fixed};

type Permit<'a> = AdaptiveBulkheadPermit<'a, ManualClock>;

const REQUESTS: usize = scaled(4000, 1000);

/// Keeps the bulkhead full for `REQUESTS` requests. `hold` says how long a request takes while so
/// many run, and `end` is told how many run.
fn press<'a>(
    (bulkhead, clock): &'a (Manual, ManualClock),
    hold: impl Fn(u32) -> Duration,
    mut end: impl FnMut(Permit<'a>, u32),
) {
    let mut permits = VecDeque::new();
    for _ in 0..REQUESTS {
        permits.extend(std::iter::from_fn(|| bulkhead.try_acquire().ok()));
        let running = permits.len() as u32;
        clock.advance(hold(running) / running);
        end(permits.pop_front().unwrap(), running);
    }
}

/// A pool of `workers` that each take 10 ms.
fn pool(workers: u32) -> impl Fn(u32) -> Duration {
    move |running| 10 * MILLISECOND * running.max(workers) / workers
}

fn succeed(permit: Permit<'_>, _: u32) {
    permit.succeeded();
}

fn refuse_above<'a>(most: u32) -> impl Fn(Permit<'a>, u32) {
    move |permit, running| if running > most { permit.overloaded() } else { permit.succeeded() }
}

#[track_caller]
fn assert_limit(world: &(Manual, ManualClock), expected: std::ops::RangeInclusive<usize>) {
    assert!(expected.contains(&world.0.limit()), "the limit is {}", world.0.limit());
}

#[test]
fn the_limit_finds_a_pool_from_above_and_from_below() {
    for workers in [4, 50] {
        let world = adaptive();
        press(&world, pool(workers), succeed);
        assert_limit(&world, workers as usize * 2 / 3..=workers as usize * 3 / 2);
    }
}

#[test]
fn the_limit_rises_though_requests_end_in_batches_and_nobody_waits() {
    let (bulkhead, clock) = adaptive();
    for _ in 0..10 {
        let batch: Vec<_> = std::iter::from_fn(|| bulkhead.try_acquire().ok()).collect();
        clock.advance(10 * MILLISECOND);
        batch.into_iter().for_each(Permit::succeeded);
    }
    assert!(bulkhead.limit() > 16, "the limit is {}", bulkhead.limit());
}

#[test]
fn a_limit_that_is_not_reached_stays() {
    let (bulkhead, clock) = adaptive();
    for _ in 0..REQUESTS {
        let permit = bulkhead.try_acquire().unwrap();
        clock.advance(900 * MILLISECOND);
        permit.succeeded();
    }
    assert_eq!(bulkhead.limit(), 16);
}

#[test]
fn a_limit_that_is_not_reached_falls_if_callers_give_up_but_not_for_long_polls() {
    let limit_after = |end: fn(Permit<'_>)| {
        let (bulkhead, clock) = adaptive();
        bulkhead.try_acquire().unwrap().succeeded();
        for _ in 0..10 {
            let permits: Vec<_> = (0..10).flat_map(|_| bulkhead.try_acquire()).collect();
            clock.advance(SECOND + MILLISECOND);
            permits.into_iter().for_each(end);
        }
        bulkhead.limit()
    };
    assert!(limit_after(|permit| drop(permit)) < 10);
    assert!(limit_after(|permit| permit.succeeded()) >= 16);
}

#[test]
fn a_limit_that_is_reached_falls_if_answers_have_become_late() {
    let world = adaptive();
    press(&world, pool(20), succeed);
    press(&world, |_| 2 * SECOND, succeed);
    assert_limit(&world, 1..=1);
}

#[test]
fn a_backend_that_refuses_most_requests_from_the_first_lowers_a_limit_that_is_not_reached() {
    let (bulkhead, clock) = adaptive();
    for _ in 0..scaled(2000, 500) {
        let permits: Vec<_> = (0..10).flat_map(|_| bulkhead.try_acquire()).collect();
        clock.advance(10 * MILLISECOND);
        (1..).zip(permits).for_each(|(nth, permit)| refuse_above(3)(permit, nth));
    }
    assert!((2..=5).contains(&bulkhead.limit()), "the limit is {}", bulkhead.limit());
}

#[test]
fn a_caller_that_never_reports_gets_the_limit_of_one_that_does() {
    let world = adaptive();
    press(&world, pool(50), |_dropped, _| ());
    assert_limit(&world, 33..=75);
}

#[test]
fn permits_that_are_never_reported_and_always_time_out_lower_the_limit() {
    let (bulkhead, clock) = adaptive();
    for _ in 0..30 {
        let _dropped: Vec<_> = std::iter::from_fn(|| bulkhead.try_acquire().ok()).collect();
        clock.advance(SECOND + MILLISECOND);
    }
    assert_eq!(bulkhead.limit(), 1);
}

#[test]
fn a_caller_that_never_reports_may_share_the_bulkhead_with_run() {
    let (bulkhead, clock) = adaptive();
    at_once(bulkhead.run(async {})).unwrap();
    for _ in 0..100 {
        let _dropped = bulkhead.try_acquire().unwrap();
        clock.advance(700 * MILLISECOND);
    }
    assert_eq!(bulkhead.limit(), 16);
}

#[test]
fn runs_that_time_out_lower_the_limit_though_none_has_ever_finished() {
    let (bulkhead, clock) = adaptive();
    for _ in 0..100 {
        let hang = |_| queue(bulkhead.run(std::future::pending::<()>()));
        let _runs: Vec<_> = (0..bulkhead.limit()).map(hang).collect();
        clock.advance(SECOND);
    }
    assert_eq!(bulkhead.limit(), 1);
}

#[test]
fn callers_who_leave_early_do_not_move_the_limit_but_those_who_run_out_of_patience_do() {
    let world = adaptive();
    world.0.try_acquire().unwrap().succeeded();
    press(&world, |_| 400 * MILLISECOND, |permit, _| assert_eq!(permit.bulkhead().limit(), 16));
    press(&world, |_| SECOND, |_cancelled, _| ());
    assert_limit(&world, 1..=1);
}

#[test]
fn the_limit_keeps_to_its_range() {
    let (bulkhead, clock) = adaptive();
    let world = (bulkhead.with_limits(20..=30), clock);
    let check = |permit: Permit<'_>, _| {
        assert_limit(&world, 20..=30);
        permit.succeeded();
    };
    press(&world, pool(1000), check);
    assert_limit(&world, 27..=30);
    press(&world, |_| 2 * SECOND, check);
    assert_limit(&world, 20..=20);
}

#[test]
fn equal_ends_fix_the_limit() {
    let world = fixed(5);
    press(&world, pool(100), succeed);
    assert_limit(&world, 5..=5);
    press(&world, pool(1), refuse_above(0));
    assert_limit(&world, 5..=5);
}

#[test]
fn a_limit_that_starts_at_the_top_of_its_range_can_still_fall() {
    let (bulkhead, clock) = adaptive();
    let world = (bulkhead.with_limits(1..=12), clock);
    let mut count = 0;
    press(&world, pool(100), |permit, running| {
        // Three of each round get through.
        count += 1;
        if count % running < 3 { permit.succeeded() } else { permit.overloaded() }
    });
    assert_limit(&world, 2..=5);
}

#[test]
fn a_first_limit_is_no_lower_bound() {
    let (bulkhead, clock) = adaptive();
    let world = (bulkhead.with_first_limit(100), clock);
    assert_limit(&world, 100..=100);
    press(&world, pool(4), succeed);
    assert_limit(&world, 2..=6);
    assert_eq!(adaptive().0.with_first_limit(100).with_limits(1..=50).limit(), 50);
}

#[test]
fn while_the_clock_stands_still_overload_lowers_the_limit_and_it_recovers() {
    let (bulkhead, clock) = adaptive();
    let world = (bulkhead.with_limits(1..=100), clock);
    press(&world, |_| Duration::ZERO, refuse_above(0));
    assert_limit(&world, 1..=1);
    press(&world, |_| Duration::ZERO, succeed);
    assert_limit(&world, 100..=100);
}

#[test]
fn a_clock_that_jumps_ahead_does_not_unsettle_the_limit_for_long() {
    let limits_around = |jump: Duration| {
        let world = adaptive();
        press(&world, pool(20), succeed);
        let mut limits = Vec::new();
        press(&world, pool(20), |permit, _| {
            limits.push(world.0.limit());
            if limits.len() == 100 {
                world.1.advance(jump);
            }
            // Any long pause has the search try a higher limit, until holds are twice as long.
            assert_limit(&world, 7..=50);
            permit.succeeded();
        });
        press(&world, pool(20), succeed);
        assert_limit(&world, 13..=30);
        limits
    };
    assert_eq!(limits_around(86_400 * SECOND), limits_around(60 * SECOND));
}
