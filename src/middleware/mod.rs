//! The limits in front of a service.

mod boxed;
#[cfg(feature = "http")]
pub(crate) mod http;
pub(crate) mod tower;

/// With the feature `tracing`, tells of a request that a layer refuses. No `reason` holds a key.
#[inline]
fn trace_refusal(_limit: &str, _reason: &dyn core::fmt::Display) {
    #[cfg(feature = "tracing")]
    tracing::debug!(target: "aqs::refusal", limit = _limit, reason = %_reason, "refused a request");
}
