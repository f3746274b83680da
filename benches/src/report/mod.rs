//! Results, as Markdown and as a chart.

pub mod chart;
pub mod tables;
