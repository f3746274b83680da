//! Behaviour of the limits.
