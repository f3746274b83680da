//! Requests through a server on loopback.
