//! Reference models of the limits.
