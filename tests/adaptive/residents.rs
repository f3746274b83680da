//! Permits that outlast the patience, and whether they count against the limit.

use std::time::Duration;

use aqs::{AdaptiveBulkheadPermit, ManualClock};

use crate::{MILLISECOND, Manual, adaptive};

const USUAL: Duration = Duration::from_millis(30);

/// For three patiences, serves one request at a time, which each take `hold`.
fn serve((bulkhead, clock): &(Manual, ManualClock), hold: Duration) {
    for _ in 0..3000 / hold.as_millis() {
        let permit = bulkhead.try_acquire().unwrap();
        clock.advance(hold);
        permit.succeeded();
    }
}

/// A bulkhead that knows the usual hold, and has `highest` as the upper end of its limit.
fn warmed_up(highest: usize) -> (Manual, ManualClock) {
    let (bulkhead, clock) = adaptive();
    let world = (bulkhead.with_limits(1..=highest), clock);
    serve(&world, USUAL);
    world
}

/// Refusals bring the limit down as far as it goes.
fn overload((bulkhead, clock): &(Manual, ManualClock)) {
    for _ in 0..1000 {
        let permit = bulkhead.try_acquire().unwrap();
        clock.advance(10 * MILLISECOND);
        permit.overloaded();
    }
}

fn open(bulkhead: &Manual, polls: usize) -> Vec<AdaptiveBulkheadPermit<'_, ManualClock>> {
    (0..polls).map(|_| bulkhead.try_acquire().unwrap()).collect()
}

#[test]
fn long_polls_do_not_fill_a_limit_that_has_fallen() {
    let world = warmed_up(1000);
    let polls = open(&world.0, 10);
    serve(&world, USUAL);
    overload(&world);
    assert_eq!(world.0.limit(), 11);
    drop(polls);
    assert_eq!(world.0.limit(), 1);
}

#[test]
fn neither_slow_answers_nor_cache_hits_make_room_for_stuck_work() {
    for hold in [3 * USUAL, USUAL / 10] {
        let world = warmed_up(1000);
        let stuck = open(&world.0, 10);
        let before = world.0.limit();
        for _ in 0..3 {
            world.1.advance(1000 * MILLISECOND);
            let permit = world.0.try_acquire().unwrap();
            world.1.advance(hold);
            permit.succeeded();
        }
        assert_eq!(world.0.limit(), before, "beside answers that take {hold:?}");
        drop(stuck);
    }
}

#[test]
fn long_polls_count_against_the_highest_limit() {
    let world = warmed_up(12);
    let _polls = open(&world.0, 11);
    serve(&world, USUAL);
    assert_eq!(world.0.limit(), 12);
    let _last = world.0.try_acquire().unwrap();
    assert!(world.0.try_acquire().is_err());
}
