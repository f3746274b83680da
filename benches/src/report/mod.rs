//! Results, as Markdown and as a chart.

pub mod chart;
pub mod tables;

/// The features of `aqs` that change what a wait costs, in words.
fn build() -> String {
    let features = [
        ("tokio", cfg!(feature = "tokio")),
        ("tokio-time", cfg!(feature = "tokio-time")),
        ("quanta", cfg!(feature = "quanta")),
        ("diagnostics", cfg!(feature = "diagnostics")),
    ];
    let on: Vec<_> = features.iter().filter(|(_, is_on)| *is_on).map(|(name, _)| *name).collect();
    format!("`aqs` with features [{}]", on.join(", "))
}
