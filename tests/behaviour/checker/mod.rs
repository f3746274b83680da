//! Behaviour of the checker.
