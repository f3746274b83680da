//! Markdown tables.

use crate::{
    contestants::{Id, Order, TOKIO},
    measure::{Outcome, Score},
};

pub const LEGEND: &str = "† marks a contestant that is not fair: a running task can pass one that \
    waits. For aqs that is `Fairness::Barging`. A place is among those of the same fairness.";

const ABSENT: &str = "–";

/// Prints workloads that yield one figure each: the figures, and then how `aqs` stands.
pub fn print_comparison(outcomes: &[Outcome<'_>]) {
    let mut names = Vec::new();
    for score in outcomes.iter().flat_map(|outcome| &outcome.scores) {
        if !names.contains(&score.id.name) {
            names.push(score.id.name);
        }
    }
    print_header("Workload", &names, "---:");
    for outcome in outcomes {
        let cell = |score: &Score| marked(&rounded(score.nanos()), score.id);
        let cells = names.iter().map(|name| outcome.of(name).map_or(ABSENT.into(), cell));
        print_row(outcome.benchmark.title, cells);
    }
    println!();

    let headings = ["tokio ÷ aqs", "Target", "Fastest other of the same fairness", "Place"];
    let standings: Vec<_> = outcomes.iter().map(standing).collect();
    let filled = |&column: &usize| standings.iter().any(|cells| cells[column].is_some());
    let columns: Vec<_> = (0..headings.len()).filter(filled).collect();
    print_header("Workload", &Vec::from_iter(columns.iter().map(|&c| headings[c])), "---");
    for (outcome, cells) in outcomes.iter().zip(&standings) {
        let cell = |&column: &usize| cells[column].as_deref().unwrap_or(ABSENT).into();
        print_row(outcome.benchmark.title, columns.iter().map(cell));
    }
    println!();
}

fn standing(outcome: &Outcome<'_>) -> [Option<String>; 4] {
    let ours = outcome.ours().nanos();
    let targets: Vec<_> = outcome.benchmark.targets.iter().map(|t| outcome.judge(t)).collect();
    let rivals = outcome.rivals();
    let ahead = rivals.iter().filter(|rival| rival.nanos() < ours).count();
    [
        outcome.of(TOKIO).map(|tokio| format!("{:.2}", tokio.nanos() / ours)),
        (!targets.is_empty()).then(|| targets.join("; ")),
        rivals.first().map(|best| format!("{}, {:.2}× aqs", best.id.name, best.nanos() / ours)),
        Some(format!("{} of {}", ahead + 1, rivals.len() + 1)),
    ]
}

/// Prints a workload that yields several figures, with a contestant to a row.
pub fn print_profile(columns: &[&str], outcome: &Outcome<'_>) {
    println!("{}.\n", outcome.benchmark.title);
    print_header("", columns, "---:");
    for score in &outcome.scores {
        print_row(&marked(score.id.name, score.id), score.figures.iter().copied().map(rounded));
    }
    println!();
    for target in &outcome.benchmark.targets {
        println!("Target for “{}”, {}.\n", columns[target.column()], outcome.judge(target));
    }
}

fn print_header(corner: &str, columns: &[&str], alignment: &str) {
    print_row(corner, columns.iter().copied().map(String::from));
    print_row("---", columns.iter().map(|_| alignment.into()));
}

fn print_row(label: &str, cells: impl IntoIterator<Item = String>) {
    println!("| {label} | {} |", Vec::from_iter(cells).join(" | "));
}

fn marked(text: &str, id: Id) -> String {
    if id.order == Order::Unfair { format!("{text} †") } else { text.into() }
}

/// About three digits, and every digit of a whole number.
fn rounded(figure: f64) -> String {
    let decimals = match figure {
        _ if figure.fract() == 0.0 => 0,
        ..1.0 => 3,
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    format!("{figure:.decimals$}")
}
