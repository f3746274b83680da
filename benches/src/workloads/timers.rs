//! Timed waits.
