//! What a layer has been told, what its clones share, and how it answers a request that it refuses.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::hash::RandomState;
use std::sync::Mutex;

use http::request::Parts;
use http::{Response, response};

use super::bound::Bound;
use super::jam::Traffic;
use super::limits::{Fate, Limit, OfRequest, Terms};
use super::refusal::{HttpLimitCounts, HttpRefusal, Pushback, QuotaReport, RefusedBy};
use super::refusal::{grpc, protocol};
use crate::Event;
use crate::meter::{Alias, Outcome};
use crate::middleware::trace_refusal;
use crate::shim::AtomicU64;
use crate::unwind::lock;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_READ_AHEAD: usize = 64 << 20;

/// The name, in metrics and events, of the waits and refusals that come from no limit.
const LAYER: &str = "layer";

type IsOverload = dyn Fn(&response::Parts) -> bool + Send + Sync;
type EditRefusal = dyn Fn(HttpRefusal, &Parts, &mut Response<Vec<u8>>) + Send + Sync;

#[derive(Clone)]
pub(super) struct Settings {
    /// In the order in which they were given.
    pub(super) limits: Vec<Limit>,
    pub(super) bypasses: Vec<OfRequest<bool>>,
    pub(super) cost: Option<OfRequest<u32>>,
    pub(super) weight: Option<OfRequest<u32>>,
    pub(super) is_overload: Option<Arc<IsOverload>>,
    pub(super) edit_refusal: Option<Arc<EditRefusal>>,
    pub(super) token_wait: Duration,
    pub(super) timeout: Duration,
    pub(super) covers_body: bool,
    pub(super) reports_quota: bool,
    pub(super) read_ahead: Arc<Bound>,
    /// Common to the clones that have the same shared bulkheads.
    pub(super) traffic: Arc<Traffic>,
    pub(super) shared: Arc<Shared>,
    /// Reports the waits and refusals that come from no limit.
    pub(super) alias: Alias,
    /// Reports bad keys, so that a scanner does not make a limit look full.
    unauthorized: Alias,
}

/// What stays common to a layer's clones, whatever they are told afterwards.
#[derive(Default)]
pub(super) struct Shared {
    pub(super) closed: Event,
    /// Randomly keyed, since clients choose their keys.
    pub(super) hasher: RandomState,
    /// Apart from the other counts, so that an admitted request takes no lock.
    admitted: AtomicU64,
    counts: Mutex<HttpLimitCounts>,
    pushback: Mutex<Pushback>,
}

/// A refusal, and where it came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Refused {
    pub(super) refusal: HttpRefusal,
    /// An index of [`Settings::limits`].
    pub(super) limit: Option<usize>,
}

impl From<HttpRefusal> for Refused {
    fn from(refusal: HttpRefusal) -> Self {
        Self { refusal, limit: None }
    }
}

impl Settings {
    pub(super) fn new() -> Self {
        Self {
            limits: Vec::new(),
            bypasses: Vec::new(),
            cost: None,
            weight: None,
            is_overload: None,
            edit_refusal: None,
            token_wait: Duration::ZERO,
            timeout: DEFAULT_TIMEOUT,
            covers_body: true,
            reports_quota: false,
            read_ahead: Arc::new(Bound::new(DEFAULT_READ_AHEAD)),
            traffic: Arc::default(),
            shared: Arc::default(),
            alias: Alias::new(None, LAYER),
            unauthorized: Alias::new(None, "unauthorized"),
        }
    }

    /// Makes every series appear, at zero, before the first request.
    pub(super) fn register(&self) {
        self.alias.register();
        self.unauthorized.register();
        self.limits.iter().for_each(|limit| limit.alias.register());
    }

    /// `None` for a request that passes every limit.
    #[inline]
    pub(super) fn terms(&self, request: &Parts) -> Option<Terms> {
        if self.bypasses.iter().any(|bypasses| bypasses(request)) {
            return None;
        }
        let cost = self.cost.as_ref().map_or(1, |cost_of| cost_of(request));
        let weight = self.weight.as_ref().map_or(1, |weight_of| weight_of(request).max(1));
        Some(Terms { cost, weight })
    }

    /// Shows the request to the dry runs.
    #[inline]
    pub(super) fn run_dry(&self, request: &Parts, terms: Terms, mut fate: Fate<'_>) {
        for limit in self.limits.iter().filter(|limit| limit.is_dry_run) {
            let refusals = limit.run_dry(request, terms, &mut fate);
            if refusals > 0 {
                limit.count_refusals(refusals);
                (0..refusals).for_each(|_| limit.alias.count(Outcome::WouldRefuse));
                lock(&self.shared.counts).would_refuse += refusals;
            }
        }
    }

    #[inline]
    pub(super) fn count_admission(&self) {
        self.shared.admitted.fetch_add(1, Relaxed);
    }

    pub(super) fn counts(&self) -> HttpLimitCounts {
        let admitted = self.shared.admitted.load(Relaxed);
        HttpLimitCounts { admitted, ..*lock(&self.shared.counts) }
    }

    /// When a gRPC client should come back for tokens of `bucket` that are `due` in so long.
    pub(super) fn pushback(&self, bucket: u64, due: Duration, spacing: Duration) -> Duration {
        lock(&self.shared.pushback).appoint(bucket, due, spacing)
    }

    /// Counts a refusal, and makes its response.
    pub(super) fn answer(
        &self,
        request: &Parts,
        Refused { refusal, limit }: Refused,
        quota: Option<&QuotaReport>,
        pushback: Option<Duration>,
    ) -> Response<Vec<u8>> {
        lock(&self.shared.counts).count(refusal);
        let limit = limit.map(|index| &self.limits[index]);
        let alias = match (refusal, limit) {
            (HttpRefusal::Unauthorized, _) => &self.unauthorized,
            (HttpRefusal::Closed, _) if self.shared.closed.is_set() => &self.alias,
            (_, Some(limit)) => &limit.alias,
            (_, None) => &self.alias,
        };
        alias.count(match refusal {
            HttpRefusal::TimedOut => Outcome::TimedOut,
            _ => Outcome::Refused,
        });
        trace_refusal(limit.map_or(LAYER, |limit| &limit.label), &refusal);
        let mut response = refusal.response();
        if let Some(limit) = limit {
            limit.count_refusals(1);
            response.extensions_mut().insert(RefusedBy(Arc::clone(&limit.name)));
        }
        if let Some(quota) = quota {
            quota.write(refusal.retry_after(), &mut response);
        }
        if let Some(edit) = &self.edit_refusal {
            edit(refusal, request, &mut response);
        }
        if grpc::is_grpc(request) {
            grpc::translate(refusal, pushback, &mut response);
        } else {
            protocol::conform(request, &mut response);
        }
        response
    }
}
