//! The limits in front of an HTTP or gRPC server.
//!
//! Each part uses only those above it.
//!
//! | Part | Job |
//! | --- | --- |
//! | `key/` | whose request it is |
//! | `refusal/` | why a request is turned away, and how HTTP and gRPC say so |
//! | `limits/` | each kind of limit, as a request meets it |
//! | `bound.rs` | the bound on the bytes that are read ahead |
//! | `jam.rs` | when a slow upload may go on without a permit |
//! | `settings.rs` | what a layer has been told |
//! | `deadline.rs` | what ends a wait early |
//! | `admit.rs` | one request's way through all of the limits |
//! | `running/` | an admitted request's permits, which go back while its client is slow |
//! | `body/` | the request's body and the response's |
//! | `service.rs`, `layer.rs` | the service and its future, and the builder |

mod admit;
mod body;
mod bound;
mod deadline;
mod jam;
mod key;
mod layer;
mod limits;
mod refusal;
mod running;
mod service;
mod settings;

pub use body::{HttpLimitBody, ReadAheadBody};
pub use key::{ClientAddress, HttpKey, TrustedProxyError};
pub use layer::HttpLimitLayer;
pub use limits::{RemoteLimit, RemoteLimitError};
pub use refusal::{HttpLimitCounts, HttpRefusal, Quota, RefusedBy};
pub use running::HttpPermits;
pub use service::{HttpLimitFuture, HttpLimitService};
