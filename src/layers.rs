//! What the tower and HTTP layers take and make.

#[cfg(feature = "http")]
pub use crate::middleware::admit::{Quota, RemoteLimit};
#[cfg(feature = "http")]
pub use crate::middleware::http::ClientAddress;
#[cfg(feature = "http")]
pub use crate::middleware::http::{
    HttpKey, HttpLimitBody, HttpLimitCounts, HttpLimitFuture, HttpLimitService, HttpRefusal,
    ReadAheadBody, ReadAheadLayer, ReadAheadService,
};
pub use crate::middleware::tower::{
    AdaptiveBulkheadFuture, AdaptiveBulkheadService, BackpressureFuture, BackpressureLayer,
    BackpressureService, BulkheadFuture, BulkheadService, RateLimitFuture, RateLimitService,
};
