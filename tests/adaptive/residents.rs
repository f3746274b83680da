//! Permits that outlast the patience, and whether they count against a limit that has fallen.

use std::time::Duration;

use aqs::{AdaptiveBulkheadPermit, ManualClock};

use crate::{Manual, SECOND, adaptive};

type World = (Manual, ManualClock);
type Permit<'a> = AdaptiveBulkheadPermit<'a, ManualClock>;

const USUAL: Duration = Duration::from_millis(30);
const POLLS: usize = 11;

/// For three patiences, sends one request at a time. Those that get a permit take the `holds` in turn.
fn serve((bulkhead, clock): &World, holds: &[Duration]) {
    let mut holds = holds.iter().cycle();
    let mut left = 3 * SECOND;
    while !left.is_zero() {
        let permit = bulkhead.try_acquire().ok();
        let hold = if permit.is_some() { *holds.next().unwrap() } else { USUAL };
        clock.advance(hold);
        permit.into_iter().for_each(Permit::succeeded);
        left = left.saturating_sub(hold);
    }
}

/// Opens long polls on a healthy backend, whose refusals then bring the limit below their number.
fn polls_above_the_limit(world: &World) -> Vec<Permit<'_>> {
    let (bulkhead, clock) = world;
    serve(world, &[USUAL]);
    let polls = (0..POLLS).map(|_| bulkhead.try_acquire().unwrap()).collect();
    for permit in std::iter::from_fn(|| bulkhead.try_acquire().ok()).take(100) {
        clock.advance(USUAL);
        permit.overloaded();
    }
    assert!(bulkhead.limit() < POLLS, "the limit is {}", bulkhead.limit());
    polls
}

#[test]
fn usual_answers_give_each_long_poll_a_place_of_its_own() {
    let world = adaptive();
    let polls = polls_above_the_limit(&world);
    serve(&world, &[USUAL]);
    let limit = world.0.limit();
    assert!(limit > POLLS, "the limit is {limit}");
    drop(polls);
    assert_eq!(world.0.limit(), limit - POLLS);
}

#[test]
fn neither_slow_answers_nor_lucky_ones_nor_cache_hits_make_room_for_stuck_work() {
    let slow = 2 * USUAL;
    for holds in [&[slow][..], &[slow, slow, slow, slow, slow, slow, USUAL], &[USUAL / 10]] {
        let world = adaptive();
        let _stuck = polls_above_the_limit(&world);
        serve(&world, holds);
        assert!(world.0.limit() < POLLS, "the limit is {} after {holds:?}", world.0.limit());
    }
}

#[test]
fn long_polls_count_against_the_highest_limit() {
    let (bulkhead, clock) = adaptive();
    let world = (bulkhead.with_limits(2..=POLLS + 1), clock);
    let _polls = polls_above_the_limit(&world);
    serve(&world, &[USUAL]);
    assert_eq!(world.0.limit(), POLLS + 1);
    let _last = world.0.try_acquire().unwrap();
    world.1.advance(SECOND);
    assert!(world.0.try_acquire().is_err());
}
