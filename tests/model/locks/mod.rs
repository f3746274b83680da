//! Reference models of the locks.
