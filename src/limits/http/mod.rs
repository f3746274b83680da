//! The limits in front of an HTTP or gRPC server.
