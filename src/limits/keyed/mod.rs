//! Locks and limits per key.
