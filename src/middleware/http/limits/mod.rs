//! Each kind of limit, as a request meets it.

mod bulkheads;
mod limit;
mod permits;
mod rates;
mod remote;
mod step;

pub(super) use bulkheads::{AdaptiveStep, BulkheadStep, FixedBulkhead, KeyedBulkheadStep};
pub(super) use limit::{Fate, Limit, OfRequest, Terms};
pub(super) use permits::{Comeback, Permits, Report, SharedBulkhead};
pub(super) use rates::RateStep;
pub(super) use remote::RemoteStep;
pub use remote::{RemoteLimit, RemoteLimitError};
pub(super) use step::{Obstacle, Rank, Span, Step};
