//! Limiters that are shared between threads, and limiters per key.
