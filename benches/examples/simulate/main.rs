//! Prints the results behind `docs/overload.md`, or draws its chart, from the tests' simulation.
//!
//! ```text
//! cargo run --release -p aqs-benches --example simulate -- table [GROUP]
//! cargo run --release -p aqs-benches --example simulate -- harm
//! cargo run --release -p aqs-benches --example simulate -- drawn
//! cargo run --release -p aqs-benches --example simulate -- tenants
//! cargo run --release -p aqs-benches --example simulate -- chart docs/overload.svg
//! ```

mod chart;
#[path = "../../../tests/adaptive/simulation/mod.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod simulation;

use std::{env, error::Error, ops::RangeInclusive};

use simulation::{
    adaptive, best_fixed, catalogue, drawn, fixed, healthy, scenario::Scenario, unlimited,
};

// The rule was not tuned on these seeds.
const SEEDS: [u64; 3] = [101, 102, 103];
const MANY_SEEDS: RangeInclusive<u64> = 101..=120;
const DRAWN_HEALTHY: RangeInclusive<u64> = 10_001..=13_000;
const DRAWN_OVERLOADED: RangeInclusive<u64> = 10_001..=10_200;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["table"] => catalogue::GROUPS.iter().for_each(|(name, group)| table(name, &group())),
        ["table", wanted] => {
            let found = catalogue::GROUPS.iter().find(|(name, _)| *name == wanted);
            let names = catalogue::GROUPS.map(|(name, _)| name).join(", ");
            table(wanted, &found.ok_or(format!("the groups are {names}"))?.1());
        }
        ["harm"] => harm(),
        ["drawn"] => draw_at_random(),
        ["tenants"] => tenants(),
        ["chart", path] => chart::draw(path)?,
        _ => {
            return Err(
                "usage: simulate table [GROUP] | harm | drawn | tenants | chart PATH".into()
            );
        }
    }
    Ok(())
}

/// The start of a row: the worst of the seeds, and their mean.
fn row(name: &str, shares: impl Iterator<Item = f64>) -> String {
    let shares: Vec<_> = shares.map(|share| 100.0 * share).collect();
    let mean = shares.iter().sum::<f64>() / shares.len() as f64;
    let worst = shares.into_iter().fold(f64::INFINITY, f64::min);
    format!("| {name} | {worst:.1}% | {mean:.1}% |")
}

/// Goodput as a share of the best fixed limit's. The last two columns are for the first seed.
fn table(group: &str, scenarios: &[Scenario]) {
    println!(
        "\n| {group} | Worst seed | Mean | With no bulkhead | Refusals in half the patience |"
    );
    println!("| --- | --- | --- | --- | --- |");
    for scenario in scenarios {
        let best = best_fixed(scenario, SEEDS[0]);
        let tallies = SEEDS.map(|seed| adaptive(scenario, seed));
        let ours = row(scenario.name, tallies.iter().map(|tally| tally.good() / best));
        let without = 100.0 * unlimited(scenario, SEEDS[0]).good() / best;
        let early = match 100.0 * tallies[0].early_refusals() {
            share if share.is_nan() => "no refusals".into(),
            share => format!("{share:.0}%"),
        };
        println!("{ours} {without:.1}% | {early} |");
    }
}

/// The requests served, as a share of those that are served with no bulkhead. A recovery is judged by all
/// its requests, since a backend with no bulkhead may never recover.
fn harm() {
    for (group, scenarios) in healthy::GROUPS {
        println!("\n| {group} | Worst seed | Mean |\n| --- | --- | --- |");
        for scenario in scenarios() {
            let kept = |seed| match group {
                "recoveries" => 1.0 - adaptive(&scenario, seed).lost(),
                _ => 1.0 - adaptive(&scenario, seed).harm(&unlimited(&scenario, seed)),
            };
            println!("{}", row(scenario.name, MANY_SEEDS.map(kept)));
        }
    }
}

/// How the bulkhead does in scenarios that are drawn at random.
fn draw_at_random() {
    let kept = DRAWN_HEALTHY.map(|seed| {
        let scenario = drawn::healthy(seed);
        1.0 - adaptive(&scenario, seed).harm(&unlimited(&scenario, seed))
    });
    summarise("services with room, against no bulkhead", kept.collect(), [0.99, 0.95]);
    let goodput = DRAWN_OVERLOADED.map(|seed| {
        let scenario = drawn::overloaded(seed);
        adaptive(&scenario, seed).good() / best_fixed(&scenario, seed)
    });
    summarise("overloads, against the best fixed limit", goodput.collect(), [0.8, 0.5]);
}

fn summarise(what: &str, mut shares: Vec<f64>, bars: [f64; 2]) {
    shares.sort_by(f64::total_cmp);
    let median = 100.0 * shares[shares.len() / 2];
    println!("{} {what}: the median gets {median:.1}%", shares.len());
    for bar in bars {
        let below = shares.partition_point(|&share| share < bar);
        println!("  {below} get under {:.0}%", 100.0 * bar);
    }
}

fn tenants() {
    let seed = SEEDS[0];
    println!("| Polite requests served | `Bulkhead` | `AdaptiveBulkhead` |\n| --- | --- | --- |");
    for scenario in catalogue::hogs() {
        let [plain, ours] = [fixed(&scenario, seed, 1.0, 4.0), adaptive(&scenario, seed)]
            .map(|tally| 100.0 * tally.served_beside_the_first());
        println!("| {} | {plain:.1}% | {ours:.1}% |", scenario.name);
    }
    let served = adaptive(&catalogue::weighted(64.0, [1, 8]), seed).served;
    println!("\nWeights of 8 and 1 divide the service {:.2} to 1.", served[1] / served[0]);
}
