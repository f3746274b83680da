//! The promise to do no harm, in simulation.

#![cfg(not(miri))]

use std::ops::Range;

use crate::simulation::{adaptive, drawn, healthy, unlimited};

const SEED: u64 = 1;

#[test]
#[cfg_attr(feature = "diagnostics", ignore = "the default features give the same result sooner")]
fn a_service_with_room_loses_under_one_request_in_a_hundred() {
    for scenario in healthy::harmless() {
        let tally = adaptive(&scenario, SEED);
        // Some of what was lost may be lost with no bulkhead too.
        if tally.lost() >= 0.01 {
            let harm = tally.harm(&unlimited(&scenario, SEED));
            assert!(harm < 0.01, "{}: {harm:.3} of the requests were lost", scenario.name);
        }
    }
}

#[test]
#[cfg_attr(feature = "diagnostics", ignore = "the default features give the same result sooner")]
fn nine_in_ten_are_served_five_patiences_after_trouble() {
    for scenario in healthy::recoveries() {
        let lost = adaptive(&scenario, SEED).lost();
        assert!(lost <= 0.1, "{}: {lost:.3} of the requests were lost", scenario.name);
    }
}

#[test]
#[cfg_attr(feature = "diagnostics", ignore = "the default features give the same result sooner")]
fn a_tenant_that_only_fails_costs_the_others_under_one_request_in_a_hundred() {
    for scenario in healthy::failing_tenants() {
        let served = adaptive(&scenario, SEED).served_beside_the_first();
        assert!(served > 0.99, "{}: {served:.3} were served", scenario.name);
    }
}

/// The bulkhead harms about one of these in two hundred.
fn assert_few_drawn_services_are_harmed(seeds: Range<u64>, most: usize) {
    let is_harmed = |&seed: &u64| {
        let scenario = drawn::healthy(seed);
        let tally = adaptive(&scenario, seed);
        tally.lost() >= 0.01 && tally.harm(&unlimited(&scenario, seed)) >= 0.01
    };
    let harmed: Vec<_> = seeds.filter(is_harmed).collect();
    assert!(harmed.len() <= most, "the services of seeds {harmed:?} lost over 1%");
}

#[test]
#[cfg_attr(feature = "diagnostics", ignore = "the default features give the same result sooner")]
fn services_that_are_drawn_at_random_lose_under_one_request_in_a_hundred() {
    assert_few_drawn_services_are_harmed(0..100, 1);
}

#[test]
#[ignore = "takes minutes unless it is optimised"]
fn so_do_thousands_more() {
    assert_few_drawn_services_are_harmed(100..3100, 30);
}
