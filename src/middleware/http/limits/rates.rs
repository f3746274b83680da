//! The steps through a rate limiter, and through one key of a keyed limiter.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::hash::{Hash, Hasher};
use core::time::Duration;

use super::permits::Permits;
use super::step::{Obstacle, Span, Step};
use crate::limits::rate::{Charge, Order, Reserved, Take};
use crate::middleware::boxed::BoxFuture;
use crate::middleware::http::refusal::{HttpRefusal, Quota};
use crate::{Clock, RateError, RateLimiter, TryRateError};

fn overall(error: impl Into<TryRateError>) -> HttpRefusal {
    match error.into() {
        TryRateError::RateLimited { retry_after } => HttpRefusal::RateLimited { retry_after },
        TryRateError::TooManyKeys => HttpRefusal::TooManyKeys,
        TryRateError::ExceedsBurst => HttpRefusal::TooCostly,
        TryRateError::Closed => HttpRefusal::Closed,
    }
}

fn of_key(error: impl Into<TryRateError>) -> HttpRefusal {
    match overall(error) {
        HttpRefusal::RateLimited { retry_after } => HttpRefusal::KeyRateLimited { retry_after },
        refusal => refusal,
    }
}

/// What a try would answer, given a limiter's `wait_time`.
fn as_try(wait_time: Result<Duration, RateError>) -> Result<(), TryRateError> {
    match wait_time? {
        Duration::ZERO => Ok(()),
        retry_after => Err(TryRateError::RateLimited { retry_after }),
    }
}

pub(crate) struct RateStep<C> {
    limiter: Arc<RateLimiter<C>>,
    tokens: u32,
    /// Stays `None` for tokens that were waited for, which are spent at once.
    reserved: Option<Reserved<Arc<RateLimiter<C>>, C>>,
}

impl<C> RateStep<C> {
    pub(crate) const fn new(limiter: Arc<RateLimiter<C>>, tokens: u32) -> Self {
        Self { limiter, tokens, reserved: None }
    }
}

impl<C: Clock<Sleep: Send> + Send + Sync> Step for RateStep<C> {
    fn look(&self) -> Result<(), Obstacle> {
        Ok(as_try(self.limiter.wait_time(self.tokens)).map_err(overall)?)
    }

    fn try_take(&mut self, _: Span) -> Result<(), Obstacle> {
        let reserved = Reserved::try_new(Arc::clone(&self.limiter), self.tokens);
        self.reserved = Some(reserved.map_err(overall)?);
        Ok(())
    }

    fn wait(&mut self, _: Duration) -> BoxFuture<'_, Result<(), HttpRefusal>> {
        Box::pin(async { Take::new(&*self.limiter, Order::of(self.tokens)).await.map_err(overall) })
    }

    fn give_back(&mut self) {
        self.reserved = None;
    }

    fn keep(&mut self, _: &mut Permits) {
        if let Some(reserved) = self.reserved.take() {
            reserved.commit();
        }
    }

    fn quota(&self) -> Option<Quota> {
        let rate = self.limiter.rate();
        let full_in = self.limiter.wait_time(rate.burst()).ok()?;
        Some(Quota::new(rate, self.limiter.available_tokens(), full_in))
    }
}

impl<K, C> Step for Charge<K, C>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    C: Clock<Sleep: Send> + Send + Sync + 'static,
{
    fn look(&self) -> Result<(), Obstacle> {
        Ok(as_try(self.wait_time()).map_err(of_key)?)
    }

    fn try_take(&mut self, span: Span) -> Result<(), Obstacle> {
        let reserved = match span {
            Span::Brief => self.try_reserve_briefly(),
            Span::Lasting => self.try_reserve(),
        };
        Ok(reserved.map_err(of_key)?)
    }

    fn wait(&mut self, _: Duration) -> BoxFuture<'_, Result<(), HttpRefusal>> {
        let tokens = self.acquire();
        Box::pin(async { tokens.await.map_err(of_key) })
    }

    fn give_back(&mut self) {
        Self::give_back(self);
    }

    fn keep(&mut self, _: &mut Permits) {
        self.commit();
    }

    fn quota(&self) -> Option<Quota> {
        let (rate, remaining, full_in) = self.level()?;
        Some(Quota::new(rate, remaining, full_in))
    }

    fn hash_key(&self, hasher: &mut dyn Hasher) {
        self.identify(hasher);
    }
}
