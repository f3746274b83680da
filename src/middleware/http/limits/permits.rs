//! What a request holds while it runs, with the types of keys and clocks hidden.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use super::step::Rank;
use crate::limits::adaptive::Claim;
use crate::meter::InUse;
use crate::middleware::boxed::BoxFuture;
use crate::middleware::http::refusal::HttpRefusal;

/// Dropping a permit gives it back. Tokens leave nothing to hold.
#[derive(Default)]
pub(crate) struct Permits {
    pub(crate) of_keys: Vec<Box<dyn Send>>,
    pub(crate) fixed: Vec<Box<dyn Send>>,
    pub(crate) adaptive: Vec<Box<dyn AdaptivePermit>>,
    /// A shared bulkhead in a dry run, whose permit is among these and must not outlast a stall.
    pub(crate) dry_run: Option<Arc<dyn SharedBulkhead>>,
}

impl Permits {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.of_keys.is_empty() && self.fixed.is_empty() && self.adaptive.is_empty()
    }

    /// Has `in_use` end just before the permits of `rank` go back.
    #[inline]
    pub(crate) fn count(&mut self, rank: Rank, in_use: Option<InUse>) {
        let Some(in_use) = in_use else { return };
        match rank {
            Rank::KeyPermit => self.of_keys.insert(0, Box::new(in_use)),
            Rank::SharedPermit => self.fixed.insert(0, Box::new(in_use)),
            Rank::AdaptivePermit => self.adaptive.insert(0, Box::new(in_use)),
            Rank::KeyTokens | Rank::SharedTokens | Rank::RemoteWait | Rank::RemoteAnswer => {}
        }
    }

    pub(crate) fn add(&mut self, more: Self) {
        self.of_keys.extend(more.of_keys);
        self.fixed.extend(more.fixed);
        self.adaptive.extend(more.adaptive);
    }
}

/// What an adaptive bulkhead is told about a request.
#[derive(Clone, Copy)]
pub(crate) enum Report {
    /// The client decided how long the request took or how it ended.
    Nothing,
    Cancelled,
    Succeeded,
    Overloaded,
}

pub(crate) trait AdaptivePermit: Send {
    /// Gives the permit back. The time `idle` does not count as work.
    fn end(self: Box<Self>, report: Report, idle: Duration);
}

impl AdaptivePermit for InUse {
    fn end(self: Box<Self>, _: Report, _: Duration) {}
}

/// A bulkhead for all clients, whose permits a slow client must not keep.
pub(crate) trait SharedBulkhead: Send + Sync {
    /// How long a client may keep a permit idle.
    fn grace(&self) -> Duration;

    /// The most requests that the user lets run. What an adaptive bulkhead has found is only a guess.
    fn max_running(&self) -> usize;

    fn now(&self) -> Duration;

    fn sleep_until(&self, deadline: Duration) -> BoxFuture<'static, ()>;

    /// Waits for a permit, for a request that has given one back.
    fn rejoin(self: Arc<Self>, claim: Claim) -> BoxFuture<'static, Result<Permits, HttpRefusal>>;
}

/// Where a request that has given a permit back gets another.
#[derive(Clone)]
pub(crate) struct Comeback {
    pub(crate) bulkhead: Arc<dyn SharedBulkhead>,
    pub(crate) claim: Claim,
}
