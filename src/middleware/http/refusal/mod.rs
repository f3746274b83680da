//! Why a request is turned away, and how HTTP and gRPC say so.

mod counts;
pub(super) mod grpc;
pub(super) mod protocol;
mod pushback;
mod quota;
mod reason;

pub use counts::HttpLimitCounts;
pub(super) use pushback::Pushback;
pub use quota::Quota;
pub(super) use quota::QuotaReport;
pub use reason::{HttpRefusal, RefusedBy};
