//! Three ways to hang, and the report for each.

fn main() {}
