//! Models of the coordination.
