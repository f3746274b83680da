//! The limits in front of an HTTP or gRPC server.

mod adaptive;
mod address;
mod body;
mod counts;
mod future;
mod grpc;
mod key;
mod layer;
mod limits;
mod plan;
mod protocol;
mod pushback;
mod quota;
mod read_ahead;
mod refusal;
mod rules;
mod service;
mod settings;
mod steps;
mod upload;

pub use address::{ClientAddress, TrustedProxyError};
pub use body::HttpLimitBody;
pub use counts::HttpLimitCounts;
pub use future::HttpLimitFuture;
pub use key::HttpKey;
pub use layer::HttpLimitLayer;
pub use read_ahead::{ReadAheadBody, ReadAheadLayer, ReadAheadService};
pub use refusal::HttpRefusal;
pub use service::HttpLimitService;

pub use super::admit::RemoteLimitError;
