//! Models of the locks.
