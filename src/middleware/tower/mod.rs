//! The limits as tower middleware.

mod error;
mod layers;
mod service;

pub use error::LimitError;
pub use layers::{AdaptiveBulkheadLayer, BulkheadLayer, RateLimitLayer};
pub use service::{LimitFuture, LimitService};
