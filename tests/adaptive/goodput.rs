//! The promises about goodput and fairness, in simulation.
//!
//! A shortened scenario hides a rule that drifts, so goodput is judged only at full length. Tests run
//! unoptimised, so they play the scenarios that cost least. The ignored tests play them all, on more
//! seeds: `cargo test --release --test adaptive -- --ignored`.

#![cfg(not(miri))]

use std::ops::RangeInclusive;

use crate::simulation::scenario::{AtDeadline, Backend, Conditions, Scenario, Work};
use crate::simulation::{Tally, adaptive, best_fixed, catalogue, fixed, unlimited};

const SEED: u64 = 1;

/// About how many requests a hurried scenario sends.
const FEW: f64 = 30_000.0;

/// A scenario is cheap if it sends at most this many requests.
const CHEAP: f64 = 160_000.0;

/// Goodput is judged over all the `seeds` together, and the rest on each.
fn assert_goodput(scenario: &Scenario, seeds: &[u64]) {
    let name = scenario.name;
    let tallies: Vec<_> = seeds.iter().map(|&seed| adaptive(scenario, seed)).collect();
    let good: f64 = tallies.iter().map(Tally::good).sum();
    // No fixed limit beats a perfect one, so the costly search is seldom needed.
    if good < 0.8 * tallies.iter().map(|tally| tally.possible).sum::<f64>() {
        let share = good / seeds.iter().map(|&seed| best_fixed(scenario, seed)).sum::<f64>();
        assert!(share >= 0.8, "{name}: {share:.3} of the best fixed limit's goodput");
    }
    for tally in tallies {
        if scenario.is_at_half_load() {
            assert!(tally.lost() < 0.01, "{name}: {:.3} of the requests were lost", tally.lost());
        }
        if scenario.work == Work::Cached {
            let highest = tally.limits.iter().copied().fold(0.0, f64::max);
            assert!(highest < 5000.0, "{name}: the limit ran away to {highest}");
        }
    }
}

/// Plays the cheap scenarios of a group, or else its cheapest.
fn assert_group(mut scenarios: Vec<Scenario>) {
    scenarios.sort_by(|one, other| one.requests().total_cmp(&other.requests()));
    let cheap = scenarios.partition_point(|it| it.requests() <= CHEAP);
    for scenario in &scenarios[..cheap.max(1)] {
        assert_goodput(scenario, &[SEED]);
    }
}

/// A test for each group of scenarios.
macro_rules! groups {
    ($($test:ident: $group:ident,)*) => {$(
        #[test]
        #[cfg_attr(feature = "diagnostics", ignore = "the default features give the same result sooner")]
        fn $test() {
            assert_group(catalogue::$group());
        }
    )*};
}

groups! {
    a_light_load_is_left_alone: light,
    a_steady_overload_keeps_its_goodput: overloaded,
    the_limit_follows_a_backend_that_changes: changing,
    true_refusals_are_heeded_and_false_ones_are_not: refusing,
    several_things_may_change_at_once: compound,
    a_database_that_drowns_behind_a_cache_is_noticed: cached,
}

/// Goodput cannot show this, since the hits alone beat any fixed limit.
#[test]
#[cfg_attr(feature = "diagnostics", ignore = "the default features give the same result sooner")]
fn a_database_behind_a_cache_is_limited_once_its_callers_give_up() {
    let scenario = catalogue::named("2x, cache hits, a pool, callers cancel");
    let limits = adaptive(&Scenario { seconds: 26.0, ..scenario }, SEED).limits;
    assert!(limits[22..].iter().any(|&limit| limit < 128.0), "{limits:?}");
}

/// The hardest of the shared backends. Replicas that outbid each other take minutes to drown it.
#[test]
#[cfg_attr(feature = "diagnostics", ignore = "the default features give the same result sooner")]
fn uneven_replicas_share_a_backend() {
    assert_goodput(&catalogue::named("8 uneven replicas"), &[SEED]);
}

#[test]
#[ignore = "takes minutes unless it is optimised"]
fn every_scenario_at_full_length() {
    for scenario in catalogue::promised() {
        assert_goodput(&scenario, &[1, 2, 3]);
    }
    for scenario in catalogue::hogs() {
        assert_polite_tenants_are_served(&scenario, SEED..=SEED);
        assert_polite_tenants_are_served(&scenario, 1..=20);
    }
}

/// A limit that runs away, or a backlog that passes for slower work, takes a window that few seeds have.
#[test]
#[ignore = "takes minutes unless it is optimised"]
fn an_unlucky_window_does_not_end_the_protection() {
    let seeds: Vec<_> = (1..=40).collect();
    for name in ["2x, cache hits", "3x, uneven work, callers cancel"] {
        assert_goodput(&catalogue::named(name), &seeds);
    }
}

/// Some seeds bury this backend for good, as the manual says.
#[test]
fn a_backend_of_one_place_mostly_survives_a_cold_flood_of_callers_who_cancel() {
    let scenario = catalogue::named("3x from cold, capacity 1, callers cancel");
    let scenario = Scenario { seconds: 20.0, ..scenario };
    let survives =
        |&seed: &u64| adaptive(&scenario, seed).goodput[15..].iter().sum::<f64>() > 100.0;
    let survivors = (1..=40).filter(survives).count();
    assert!(survivors >= 28, "it survived on {survivors} seeds of 40");
}

/// A backend that refuses what it cannot do needs no bulkhead, and nor do the hits of a cache.
#[test]
#[ignore = "takes minutes unless it is optimised"]
fn no_backend_that_queues_its_work_does_better_with_no_bulkhead() {
    for scenario in catalogue::promised() {
        let refuses = matches!(scenario.backend, Backend::Refusing(_) | Backend::Quota);
        if !refuses && scenario.work != Work::Cached {
            let share = adaptive(&scenario, SEED).good() / unlimited(&scenario, SEED).good();
            assert!(share > 0.99, "{}: {share:.3} of the goodput with no bulkhead", scenario.name);
        }
    }
}

#[test]
fn under_a_steady_overload_most_refusals_come_within_half_the_patience() {
    let names = ["2x, a pool", "2x, capacity 4", "3x from cold, capacity 1", "4 replicas, a pool"];
    for scenario in names.map(catalogue::named).into_iter().chain([catalogue::crowd()]) {
        let name = scenario.name;
        let share = adaptive(&scenario.hurried(FEW), SEED).early_refusals();
        assert!(share > 0.8, "{name}: {share:.3} of the refusals came early");
    }
}

#[test]
fn a_wrong_fixed_limit_fails_where_the_adaptive_one_does_not() {
    let scenario = catalogue::named("4x from cold").hurried(FEW / 2.0);
    let right = fixed(&scenario, SEED, 1.0, 0.25);
    assert!(right.good() > 0.95 * right.possible);
    for wrong in [8.0, 0.125] {
        assert!(fixed(&scenario, SEED, wrong, 0.25).good() < 0.2 * right.good());
    }
}

/// The manual advises this for a backend that works on after its callers have gone.
#[test]
fn a_tiny_backend_survives_a_long_stall_only_if_permits_last_as_long_as_the_work() {
    let share_afterwards = |at_deadline| {
        let script = |time| Conditions {
            load: 3.0,
            capacity: if (10.0..70.0).contains(&time) { 0.0 } else { 1.0 },
            latency: 1.0,
        };
        let tiny = catalogue::named("3x from cold, capacity 1");
        let scenario = Scenario { script, at_deadline, ..tiny };
        adaptive(&scenario, SEED).goodput[90..].iter().sum::<f64>() / 30.0 / scenario.full_rate()
    };
    assert!(share_afterwards(AtDeadline::Kept) > 0.85);
    assert!(share_afterwards(AtDeadline::Dropped) < 0.01);
}

#[test]
fn a_seed_gives_the_same_run_every_time() {
    let scenario = catalogue::crowd().hurried(3000.0);
    assert_eq!(adaptive(&scenario, SEED), adaptive(&scenario, SEED));
    assert_ne!(adaptive(&scenario, SEED), adaptive(&scenario, SEED + 1));
}

fn assert_polite_tenants_are_served(scenario: &Scenario, seeds: RangeInclusive<u64>) {
    let shares: Vec<_> =
        seeds.map(|seed| adaptive(scenario, seed).served_beside_the_first()).collect();
    let served = shares.iter().sum::<f64>() / shares.len() as f64;
    assert!(served >= 0.95, "{}: {served:.3} were served", scenario.name);
}

#[test]
fn polite_tenants_are_served_beside_a_hog() {
    for scenario in catalogue::hogs() {
        assert_polite_tenants_are_served(&scenario.hurried(2.0 * FEW), SEED..=SEED);
    }
}

#[test]
fn weights_divide_a_full_service_whatever_its_size() {
    for (capacity, weights) in [(1.0, [1, 8]), (4.0, [1, 8]), (16.0, [100, 800]), (64.0, [1, 8])] {
        let tally = adaptive(&catalogue::weighted(capacity, weights).hurried(FEW / 2.0), SEED);
        let ratio = tally.served[1] / tally.served[0];
        assert!((7.0..9.0).contains(&ratio), "{ratio:.2} to 1 at a capacity of {capacity}");
    }
}

#[test]
fn a_tenant_for_each_request_costs_neither_goodput_nor_latency() {
    let scenario = catalogue::crowd().hurried(FEW);
    let tally = adaptive(&scenario, SEED);
    assert!(tally.good() > 0.85 * tally.possible);
    assert!(tally.mean_latency() < 2.0 * scenario.mean_work, "{}", tally.mean_latency());
}
