//! The steps through the three kinds of bulkhead.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::hash::{Hash, Hasher};
use core::time::Duration;

use super::permits::{AdaptivePermit, Comeback, Permits, Report, SharedBulkhead};
use super::step::{Obstacle, Span, Step};
use crate::limits::adaptive::Claim;
use crate::limits::bulkhead::enter::{Enter, try_enter};
use crate::limits::keyed_bulkhead::{KeyedBulkhead, KeyedBulkheadPermit};
use crate::middleware::boxed::BoxFuture;
use crate::middleware::http::refusal::HttpRefusal;
use crate::{
    AdaptiveBulkhead, Bulkhead, BulkheadError, Clock, MonotonicClock, OwnedAdaptiveBulkheadPermit,
    Semaphore,
};

/// The longest that slow clients keep another client waiting.
const MAX_DELAY: Duration = Duration::from_secs(1);

/// With less, the moment between two frames would cost a prompt client its permit.
const LEAST_GRACE: Duration = Duration::from_millis(1);

/// An adaptive permit's grace is one part in this many of the patience. Most bodies follow their
/// heads by a moment, and such requests must not have to queue twice.
const GRACES_IN_PATIENCE: u32 = 20;

const fn refusal(error: BulkheadError) -> HttpRefusal {
    match error {
        BulkheadError::Full => HttpRefusal::Full,
        BulkheadError::Closed => HttpRefusal::Closed,
    }
}

const fn obstacle(error: BulkheadError) -> Obstacle {
    match error {
        // There may still be room to wait.
        BulkheadError::Full => Obstacle::Turn,
        BulkheadError::Closed => Obstacle::Refused(HttpRefusal::Closed),
    }
}

/// A [`Bulkhead`] in a layer.
pub(crate) struct FixedBulkhead {
    bulkhead: Arc<Bulkhead>,
    /// The places in its queue for requests that have given a permit back. These were admitted once,
    /// so they are not turned away, and they leave the bulkhead's own places to new requests. The
    /// rest of them wait here, so that a new request never has too many of them ahead.
    extra_seats: Semaphore,
    extra_seat_count: usize,
}

impl FixedBulkhead {
    pub(crate) fn new(bulkhead: Arc<Bulkhead>) -> Self {
        let extra_seat_count = bulkhead.max_running() + bulkhead.max_waiting();
        Self { bulkhead, extra_seats: Semaphore::new(extra_seat_count), extra_seat_count }
    }

    async fn enter(&self, more_seats: usize) -> Result<Box<dyn Send>, HttpRefusal> {
        let wait = Enter::new(Arc::clone(&self.bulkhead)).with_more_seats(more_seats);
        Ok(Box::new(wait.await.map_err(refusal)?))
    }
}

pub(crate) struct BulkheadStep {
    fixed: Arc<FixedBulkhead>,
    permit: Option<Box<dyn Send>>,
}

impl BulkheadStep {
    pub(crate) const fn new(fixed: Arc<FixedBulkhead>) -> Self {
        Self { fixed, permit: None }
    }
}

impl Step for BulkheadStep {
    fn look(&self) -> Result<(), Obstacle> {
        let bulkhead = &self.fixed.bulkhead;
        if bulkhead.is_closed() {
            return Err(HttpRefusal::Closed.into());
        }
        if bulkhead.running() < bulkhead.max_running() { Ok(()) } else { Err(Obstacle::Turn) }
    }

    fn try_take(&mut self, _: Span) -> Result<(), Obstacle> {
        self.permit =
            Some(Box::new(try_enter(Arc::clone(&self.fixed.bulkhead)).map_err(obstacle)?));
        Ok(())
    }

    fn wait(&mut self, _: Duration) -> BoxFuture<'_, Result<(), HttpRefusal>> {
        Box::pin(async {
            let rejoining =
                self.fixed.extra_seat_count - self.fixed.extra_seats.available_permits();
            self.permit = Some(self.fixed.enter(rejoining).await?);
            Ok(())
        })
    }

    fn give_back(&mut self) {
        self.permit = None;
    }

    fn keep(&mut self, permits: &mut Permits) {
        permits.fixed.extend(self.permit.take());
    }

    fn comeback(&self) -> Option<Comeback> {
        Some(Comeback { bulkhead: Arc::clone(&self.fixed) as _, claim: Claim::SHARED })
    }
}

impl SharedBulkhead for FixedBulkhead {
    /// So short that a whole queue of silent clients passes within [`MAX_DELAY`].
    fn grace(&self) -> Duration {
        let running = self.bulkhead.max_running() as u32;
        let grace = MAX_DELAY * running / (running + self.bulkhead.max_waiting() as u32);
        grace.max(LEAST_GRACE)
    }

    fn max_running(&self) -> usize {
        self.bulkhead.max_running()
    }

    fn now(&self) -> Duration {
        MonotonicClock.now()
    }

    fn sleep_until(&self, deadline: Duration) -> BoxFuture<'static, ()> {
        Box::pin(MonotonicClock.sleep_until(deadline))
    }

    fn rejoin(self: Arc<Self>, _: Claim) -> BoxFuture<'static, Result<Permits, HttpRefusal>> {
        Box::pin(async move {
            let _seat = self.extra_seats.acquire().await;
            let permit = self.enter(usize::MAX).await?;
            Ok(Permits { fixed: [permit].into(), ..Permits::default() })
        })
    }
}

pub(crate) struct KeyedBulkheadStep<K> {
    bulkheads: Arc<KeyedBulkhead<K>>,
    key: K,
    permit: Option<KeyedBulkheadPermit<K>>,
}

impl<K> KeyedBulkheadStep<K> {
    pub(crate) const fn new(bulkheads: Arc<KeyedBulkhead<K>>, key: K) -> Self {
        Self { bulkheads, key, permit: None }
    }
}

impl<K: Hash + Eq + Clone + Send + Sync + 'static> Step for KeyedBulkheadStep<K> {
    /// A look would cost as much as a try, and no shared limit comes before this step.
    fn look(&self) -> Result<(), Obstacle> {
        Ok(())
    }

    fn try_take(&mut self, _: Span) -> Result<(), Obstacle> {
        self.permit = Some(self.bulkheads.try_acquire(&self.key).ok_or(Obstacle::Turn)?);
        Ok(())
    }

    fn wait(&mut self, _: Duration) -> BoxFuture<'_, Result<(), HttpRefusal>> {
        Box::pin(async {
            self.permit =
                Some(self.bulkheads.acquire(&self.key).await.ok_or(HttpRefusal::KeyFull)?);
            Ok(())
        })
    }

    fn give_back(&mut self) {
        self.permit = None;
    }

    fn keep(&mut self, permits: &mut Permits) {
        permits.of_keys.extend(self.permit.take().map(|permit| Box::new(permit) as _));
    }

    fn hash_key(&self, mut hasher: &mut dyn Hasher) {
        self.key.hash(&mut hasher);
    }
}

pub(crate) struct AdaptiveStep<C: Clock> {
    bulkhead: Arc<AdaptiveBulkhead<C>>,
    claim: Claim,
    permit: Option<OwnedAdaptiveBulkheadPermit<C>>,
}

impl<C: Clock> AdaptiveStep<C> {
    pub(crate) const fn new(bulkhead: Arc<AdaptiveBulkhead<C>>, claim: Claim) -> Self {
        Self { bulkhead, claim, permit: None }
    }

    /// The request never reached the backend, and so says nothing about the backend.
    fn release_unused(&mut self) {
        if let Some(mut permit) = self.permit.take() {
            permit.suspend();
        }
    }
}

impl<C: Clock> Drop for AdaptiveStep<C> {
    fn drop(&mut self) {
        self.release_unused();
    }
}

impl<C: Clock<Sleep: Send> + Send + Sync + 'static> Step for AdaptiveStep<C> {
    fn look(&self) -> Result<(), Obstacle> {
        self.bulkhead.has_room().map_err(obstacle)
    }

    fn try_take(&mut self, _: Span) -> Result<(), Obstacle> {
        self.permit = Some(Arc::clone(&self.bulkhead).try_claim(self.claim).map_err(obstacle)?);
        Ok(())
    }

    fn wait(&mut self, _: Duration) -> BoxFuture<'_, Result<(), HttpRefusal>> {
        Box::pin(async {
            self.permit =
                Some(Arc::clone(&self.bulkhead).claim(self.claim).await.map_err(refusal)?);
            Ok(())
        })
    }

    fn give_back(&mut self) {
        self.release_unused();
    }

    fn keep(&mut self, permits: &mut Permits) {
        permits.adaptive.extend(self.permit.take().map(|permit| Box::new(permit.managed()) as _));
    }

    fn comeback(&self) -> Option<Comeback> {
        Some(Comeback { bulkhead: Arc::clone(&self.bulkhead) as _, claim: self.claim.returning() })
    }

    fn hash_key(&self, hasher: &mut dyn Hasher) {
        hasher.write_u64(self.claim.tenant_hash());
    }
}

impl<C: Clock<Sleep: Send> + Send + Sync + 'static> SharedBulkhead for AdaptiveBulkhead<C> {
    /// Its queue is fair between tenants, so the length of the queue does not come into it.
    fn grace(&self) -> Duration {
        (self.patience_and_clock().0 / GRACES_IN_PATIENCE).clamp(LEAST_GRACE, MAX_DELAY)
    }

    fn max_running(&self) -> usize {
        self.max_limit()
    }

    fn now(&self) -> Duration {
        self.patience_and_clock().1.now()
    }

    fn sleep_until(&self, deadline: Duration) -> BoxFuture<'static, ()> {
        Box::pin(self.patience_and_clock().1.sleep_until(deadline))
    }

    fn rejoin(self: Arc<Self>, claim: Claim) -> BoxFuture<'static, Result<Permits, HttpRefusal>> {
        Box::pin(async move {
            let permit = self.claim(claim).await.map_err(refusal)?.managed();
            Ok(Permits { adaptive: [Box::new(permit) as _].into(), ..Permits::default() })
        })
    }
}

impl<C: Clock + Send + Sync> AdaptivePermit for OwnedAdaptiveBulkheadPermit<C> {
    fn end(mut self: Box<Self>, report: Report, idle: Duration) {
        self.leave_out(idle);
        match report {
            Report::Nothing => _ = self.suspend(),
            Report::Cancelled => {}
            Report::Succeeded => self.succeeded(),
            Report::Overloaded => self.overloaded(),
        }
    }
}
