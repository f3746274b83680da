//! What the tower and HTTP layers take and make.

#[cfg(feature = "http")]
pub use crate::middleware::http::{
    ClientAddress, HttpKey, HttpLimitBody, HttpLimitCounts, HttpLimitFuture, HttpLimitService,
    HttpPermits, HttpRefusal, Quota, ReadAheadBody, RefusedBy, RemoteLimit,
};
pub use crate::middleware::tower::{LimitFuture, LimitService};
