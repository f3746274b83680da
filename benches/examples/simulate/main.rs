//! Prints the results behind `docs/overload.md`, or draws its chart, from the tests' simulation.
//!
//! ```text
//! cargo run --release -p aqs-benches --example simulate -- table [GROUP]
//! cargo run --release -p aqs-benches --example simulate -- harm
//! cargo run --release -p aqs-benches --example simulate -- tenants
//! cargo run --release -p aqs-benches --example simulate -- chart docs/overload.svg
//! ```

mod chart;
#[path = "../../../tests/adaptive/simulation/mod.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod simulation;

use std::{env, error::Error, ops::RangeInclusive};

use simulation::{adaptive, best_fixed, catalogue, fixed, healthy, scenario::Scenario, unlimited};

// The rule was not tuned on these seeds.
const SEEDS: [u64; 3] = [101, 102, 103];
const MANY_SEEDS: RangeInclusive<u64> = 101..=120;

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
        ["tenants"] => tenants(),
        ["chart", path] => chart::draw(path)?,
        _ => return Err("usage: simulate table [GROUP] | harm | tenants | chart PATH".into()),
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

/// The requests served, as a share of those that are served with no bulkhead.
fn harm() {
    for (group, scenarios) in healthy::GROUPS {
        println!("\n| {group} | Worst seed | Mean |\n| --- | --- | --- |");
        for scenario in scenarios() {
            let kept = |seed| 1.0 - adaptive(&scenario, seed).harm(&unlimited(&scenario, seed));
            println!("{}", row(scenario.name, MANY_SEEDS.map(kept)));
        }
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
