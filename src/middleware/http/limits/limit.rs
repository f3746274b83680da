//! One limit of a layer: its name, its cost, its count, and its dry run.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::sync::Arc;
use core::mem;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{Context, Poll, Waker};
use core::time::Duration;
use std::sync::Mutex;

use http::request::Parts;

use super::permits::Permits;
use super::step::{Obstacle, Rank, Span, Step};
use crate::meter::{Alias, InUse, Outcome, SharedLimit};
use crate::middleware::boxed::BoxFuture;
use crate::middleware::http::key::HttpKey;
use crate::shim::AtomicU64;
use crate::unwind::lock;

/// A dry run of a remote limit forgets its oldest call when more than this many are unanswered.
const MAX_DRY_CALLS: usize = 256;

pub(crate) type OfRequest<T> = Arc<dyn Fn(&Parts) -> T + Send + Sync>;

type StepFor = dyn Fn(&Parts, Terms) -> HttpKey<Box<dyn Step>> + Send + Sync;

/// What one request asks for.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    /// In tokens.
    pub(crate) cost: u32,
    /// Its tenant's, in an adaptive bulkhead. Never zero.
    pub(crate) weight: u32,
}

/// What the enforced limits have made of a request that the dry runs see.
pub(crate) enum Fate<'a> {
    Admitted(&'a mut Permits),
    /// It counts only against the rates of its other keys.
    Unauthorized,
}

#[derive(Clone)]
pub(crate) struct Limit {
    pub(crate) name: Arc<str>,
    /// The name in metrics and events. Until the layer is told a name, it is the limit's own.
    pub(crate) label: Arc<str>,
    pub(crate) alias: Alias,
    pub(crate) rank: Rank,
    pub(crate) cost: Option<OfRequest<u32>>,
    pub(crate) is_dry_run: bool,
    pub(crate) step_for: Arc<StepFor>,
    refused: Arc<AtomicU64>,
    /// The calls of a remote limit's dry run. Each tells whether its request would be refused.
    dry_calls: Arc<Mutex<VecDeque<BoxFuture<'static, bool>>>>,
}

impl Limit {
    pub(crate) fn new<S: Step + 'static>(
        name: Arc<str>,
        rank: Rank,
        measured: Option<SharedLimit>,
        step_for: impl Fn(&Parts, Terms) -> HttpKey<S> + Send + Sync + 'static,
    ) -> Self {
        let own_name = measured.as_ref().and_then(|limit| limit.meter().name());
        let label = own_name.map_or_else(|| Arc::clone(&name), Arc::from);
        Self {
            name,
            alias: Alias::new(measured, &label),
            label,
            rank,
            cost: None,
            is_dry_run: false,
            step_for: Arc::new(move |request, terms| {
                step_for(request, terms).map(|step| Box::new(step) as _)
            }),
            refused: Arc::default(),
            dry_calls: Arc::default(),
        }
    }

    pub(crate) fn rename(&mut self, name: Arc<str>) {
        self.alias.rename(&name);
        self.label = Arc::clone(&name);
        self.name = name;
    }

    /// The layer's `terms` for a request, with this limit's own cost if it has one.
    #[inline]
    pub(crate) fn terms(&self, request: &Parts, terms: Terms) -> Terms {
        Terms { cost: self.cost.as_ref().map_or(terms.cost, |cost_of| cost_of(request)), ..terms }
    }

    /// Counts a permit as held, if this is a bulkhead.
    #[inline]
    pub(crate) fn in_use(&self) -> Option<InUse> {
        if self.rank.is_rate() { None } else { self.alias.in_use() }
    }

    pub(crate) fn count_refusals(&self, count: u64) {
        self.refused.fetch_add(count, Relaxed);
    }

    pub(crate) fn refusals(&self) -> u64 {
        self.refused.load(Relaxed)
    }

    /// Takes what the request needs if that can be had at once. Gives how many requests it has now
    /// found that it would refuse.
    pub(crate) fn run_dry(&self, request: &Parts, terms: Terms, fate: &mut Fate<'_>) -> u64 {
        let is_admitted = matches!(fate, Fate::Admitted(_));
        if !is_admitted && !self.rank.is_rate_of_key() {
            return 0;
        }
        let mut step = match (self.step_for)(request, self.terms(request, terms)) {
            HttpKey::Is(step) => step,
            HttpKey::Exempt => return 0,
            HttpKey::Unauthorized => return is_admitted.into(),
        };
        match step.try_take(Span::Brief) {
            Ok(()) => {
                self.alias.count(Outcome::Admitted);
                match fate {
                    Fate::Admitted(permits) => {
                        step.keep(permits);
                        permits.count(self.rank, self.in_use());
                        if let Some(comeback) = step.comeback() {
                            permits.dry_run = Some(comeback.bulkhead);
                        }
                    }
                    Fate::Unauthorized => step.keep(&mut Permits::default()),
                }
                0
            }
            Err(Obstacle::Turn) if self.rank == Rank::RemoteAnswer => {
                self.call_dry(Box::pin(async move { step.wait(Duration::ZERO).await.is_err() }))
            }
            Err(_) => 1,
        }
    }

    /// No request may wait for its call, and the layer has no task. So each request starts its own
    /// call and moves the earlier calls on.
    fn call_dry(&self, call: BoxFuture<'static, bool>) -> u64 {
        let mut calls = mem::take(&mut *lock(&self.dry_calls));
        calls.push_back(call);
        calls.drain(..calls.len().saturating_sub(MAX_DRY_CALLS));
        let mut refusals = 0;
        calls.retain_mut(|call| {
            let answer = call.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            match answer {
                Poll::Ready(true) => refusals += 1,
                Poll::Ready(false) => self.alias.count(Outcome::Admitted),
                Poll::Pending => {}
            }
            answer.is_pending()
        });
        lock(&self.dry_calls).append(&mut calls);
        refusals
    }
}
