//! Reference models of the coordination.
