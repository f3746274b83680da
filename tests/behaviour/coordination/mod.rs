//! Behaviour of the coordination.
