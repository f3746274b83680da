//! Behaviour of the locks.
