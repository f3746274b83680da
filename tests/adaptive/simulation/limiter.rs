//! The two kinds of bulkhead, and none, behind one trait.

use std::cell::Cell;
use std::future::{Pending, pending};
use std::rc::Rc;
use std::time::Duration;

use aqs::{
    AdaptiveBulkhead, AdaptiveBulkheadPermit, Bulkhead, BulkheadError, BulkheadPermit, Clock,
};

use super::scenario::Scenario;

/// Its sleeps never end. A client drops its own wait when its patience does.
#[derive(Clone, Default)]
pub struct WorldClock(pub Rc<Cell<Duration>>);

impl Clock for WorldClock {
    type Sleep = Pending<()>;

    fn now(&self) -> Duration {
        self.0.get()
    }

    fn sleep_until(&self, _: Duration) -> Pending<()> {
        pending()
    }
}

pub trait Limiter {
    type Permit<'a>
    where
        Self: 'a;

    fn enter(
        &self,
        tenant: usize,
        weight: u32,
    ) -> impl Future<Output = Result<Self::Permit<'_>, BulkheadError>>;

    fn report(permit: Self::Permit<'_>, is_overloaded: bool);

    fn current_limit(&self) -> usize;
}

pub fn adaptive(scenario: &Scenario, clock: WorldClock) -> impl Limiter + use<> {
    let bulkhead = AdaptiveBulkhead::with_clock(Duration::from_secs_f64(scenario.patience), clock);
    match scenario.first_limit {
        Some(limit) => bulkhead.with_first_limit(limit),
        None => bulkhead,
    }
}

pub fn fixed(scenario: &Scenario, limit: f64, queue: f64) -> impl Limiter + use<> {
    let size = |factor: f64| {
        let each = factor * scenario.capacity / scenario.replicas as f64;
        (each.round() as usize).min(Bulkhead::MAX_LIMIT)
    };
    Bulkhead::new(size(limit).max(1), size(queue))
}

impl Limiter for AdaptiveBulkhead<WorldClock> {
    type Permit<'a> = AdaptiveBulkheadPermit<'a, WorldClock>;

    fn enter(
        &self,
        tenant: usize,
        weight: u32,
    ) -> impl Future<Output = Result<Self::Permit<'_>, BulkheadError>> {
        self.acquire_for(&tenant).with_weight(weight)
    }

    fn report(permit: Self::Permit<'_>, is_overloaded: bool) {
        if is_overloaded { permit.overloaded() } else { permit.succeeded() }
    }

    fn current_limit(&self) -> usize {
        self.limit()
    }
}

impl Limiter for Bulkhead {
    type Permit<'a> = BulkheadPermit<'a>;

    fn enter(
        &self,
        _: usize,
        _: u32,
    ) -> impl Future<Output = Result<Self::Permit<'_>, BulkheadError>> {
        self.acquire()
    }

    fn report(_: Self::Permit<'_>, _: bool) {}

    fn current_limit(&self) -> usize {
        self.max_running()
    }
}

/// No bulkhead at all.
pub struct Unlimited;

impl Limiter for Unlimited {
    type Permit<'a> = ();

    async fn enter(&self, _: usize, _: u32) -> Result<(), BulkheadError> {
        Ok(())
    }

    fn report((): (), _: bool) {}

    fn current_limit(&self) -> usize {
        0
    }
}
