//! The limits as tower middleware.

mod bulkhead;
mod call;
mod error;
mod rate;

pub use bulkhead::{BulkheadFuture, BulkheadLayer, BulkheadService};
pub use error::LimitError;
pub use rate::{RateLimitFuture, RateLimitLayer, RateLimitService};
