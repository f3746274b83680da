//! Who goes next, and who is refused.

use aqs::{AdaptiveBulkheadAcquire, BulkheadError, ManualClock};

use crate::common::{Probe, at_once, queue};
use crate::{MILLISECOND, Manual, counts, fixed};

type Line<'a> = Vec<(char, Probe<AdaptiveBulkheadAcquire<'a, ManualClock>>)>;

/// Queues a waiter for each letter, which names its tenant. Capitals have eight times the weight.
fn join<'a>(bulkhead: &'a Manual, tenants: &str, unit: u32) -> Line<'a> {
    let weight = |tenant: char| if tenant.is_uppercase() { 8 * unit } else { unit };
    let wait = |tenant| bulkhead.acquire_for(&tenant).with_weight(weight(tenant));
    tenants.chars().map(|tenant| (tenant, queue(wait(tenant)))).collect()
}

/// Lets the one waiter that has been woken finish, again and again. Gives their tenants in order.
fn serve(mut line: Line<'_>) -> String {
    let mut served = String::new();
    while let Some(next) = line.iter().position(|(_, wait)| wait.is_woken()) {
        let (tenant, mut wait) = line.remove(next);
        wait.woken().unwrap().succeeded();
        served.push(tenant);
    }
    served
}

#[test]
fn a_tenant_may_use_the_whole_limit_until_another_wants_some() {
    let (bulkhead, _) = fixed(4);
    let mut held: Vec<_> = (0..4).map(|_| bulkhead.try_acquire_for(&'h').unwrap()).collect();
    let line = join(&bulkhead, "hhhppp", 1);
    held.pop();
    assert_eq!(serve(line), "ppphhh");
}

#[test]
fn tenants_that_are_level_take_turns() {
    let (bulkhead, _) = fixed(1);
    let held = bulkhead.try_acquire_for(&'a').unwrap();
    let line = join(&bulkhead, "aaaabbbcc", 1);
    drop(held);
    assert_eq!(serve(line), "bcabcabaa");
}

#[test]
fn weights_hold_with_a_single_permit_and_starve_nobody() {
    for unit in [1, 1000] {
        let (bulkhead, _) = fixed(1);
        let held = bulkhead.try_acquire().unwrap();
        let line = join(&bulkhead, &("H".repeat(40) + "lllll"), unit);
        drop(held);
        let served = serve(line);
        let runs: Vec<_> = served.split('l').map(str::len).collect();
        assert_eq!(runs[1..5], [8; 4], "{served}");
    }
}

#[test]
fn requests_that_hang_count_against_their_tenant_whatever_the_unit_of_weight() {
    for unit in [1, 1000] {
        let (bulkhead, _) = fixed(3);
        let mut hung: Vec<_> = (0..3).map(|_| bulkhead.try_acquire_for(&'h').unwrap()).collect();
        let line = join(&bulkhead, "hhpppp", unit);
        hung.pop();
        assert_eq!(serve(line), "pppphh");
    }
}

#[test]
fn a_light_waiter_that_has_gone_does_not_hide_what_heavy_tenants_have_running() {
    for has_emptied in [true, false] {
        let (bulkhead, _) = fixed(3);
        let start = |_| at_once(bulkhead.acquire_for(&'h').with_weight(100)).unwrap();
        let mut hung: Vec<_> = (0..3).map(start).collect();
        let mut line = join(&bulkhead, if has_emptied { "" } else { "hh" }, 100);
        drop(join(&bulkhead, "l", 1));
        line.extend(join(&bulkhead, if has_emptied { "hhpppp" } else { "pppp" }, 100));
        hung.pop();
        assert_eq!(serve(line), "pppphh");
    }
}

#[test]
fn a_line_serves_its_oldest_until_it_stands_and_then_its_newest() {
    for (waited, expected) in [(200, "123"), (201, "321")] {
        let (bulkhead, clock) = fixed(1);
        let held = bulkhead.try_acquire().unwrap();
        let line = "123".chars().map(|name| (name, queue(bulkhead.acquire()))).collect();
        clock.advance(waited * MILLISECOND);
        drop(held);
        assert_eq!(serve(line), expected);
    }
}

#[test]
fn newcomers_that_stand_are_served_newest_first_and_take_no_turn_from_others() {
    let (bulkhead, clock) = fixed(1);
    let held = bulkhead.try_acquire_for(&'o').unwrap();
    let mut line = join(&bulkhead, "ooabc", 1);
    clock.advance(300 * MILLISECOND);
    line.extend(join(&bulkhead, "d", 1));
    drop(held);
    let served = serve(line);
    assert!(served.starts_with("dc") && served.ends_with("oo") && served.len() == 6, "{served}");
}

#[test]
fn a_stream_of_newcomers_does_not_starve_a_known_tenant() {
    let (bulkhead, _) = fixed(1);
    let mut held = bulkhead.try_acquire_for("known").unwrap();
    let mut known = queue(bulkhead.acquire_for("known"));
    for newcomer in 0..3 {
        let mut wait = queue(bulkhead.acquire_for(&newcomer));
        drop(held);
        if known.is_woken() {
            return drop(known.woken().unwrap());
        }
        held = wait.woken().unwrap();
    }
    panic!("three newcomers in a row went first");
}

#[test]
fn at_the_bound_the_longest_line_loses_its_oldest() {
    let bulkhead = fixed(1).0.with_max_waiting(4);
    let _held = bulkhead.try_acquire().unwrap();
    let mut line = join(&bulkhead, "phhh", 1);
    let mut later = Vec::new();
    // The third finds all lines equally long, and so the oldest of all goes.
    for (tenant, refused) in [("q", 1), ("r", 2), ("s", 0)] {
        later.push(join(&bulkhead, tenant, 1));
        assert_eq!(line[refused].1.woken().unwrap_err(), BulkheadError::Full);
        assert_eq!(counts(&bulkhead), (1, 4));
    }
    line[3].1.assert_waits();
}

#[test]
fn a_long_line_refuses_early_once_the_overload_has_lasted_for_the_patience() {
    for (lasted, length, is_refused) in [(1000, 17, true), (999, 17, false), (1000, 16, false)] {
        let (bulkhead, clock) = fixed(1);
        let held = bulkhead.try_acquire().unwrap();
        let earlier = queue(bulkhead.acquire());
        clock.advance((lasted - 400) * MILLISECOND);
        let mut line: Vec<_> = (0..length).map(|_| queue(bulkhead.acquire())).collect();
        drop(earlier);
        clock.advance(400 * MILLISECOND);
        drop(held);
        match is_refused {
            true => assert_eq!(line[0].woken().unwrap_err(), BulkheadError::Full),
            false => line[0].assert_waits(),
        }
    }
}

#[test]
fn values_that_hash_alike_are_one_tenant() {
    let (bulkhead, _) = fixed(2);
    let _held = bulkhead.try_acquire_for("ada").unwrap();
    let other = bulkhead.try_acquire().unwrap();
    let mut same = queue(bulkhead.acquire_for(&String::from("ada")));
    let mut different = queue(bulkhead.acquire_for("bob"));
    drop(other);
    same.assert_waits();
    assert!(different.woken().is_ok());
}
