//! Models of the limits.
