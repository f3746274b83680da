//! The step through a [`RateLimiter`].

use alloc::sync::Arc;
use core::hash::{Hash, Hasher};
use core::pin::Pin;
use core::task::{Context, Poll};

use super::step::{Lack, Rank, Span, give_up, poll_or_start, prospect};
use super::{Denial, Permits, Quota, Step};
use crate::limits::rate::{Order, Reserved, Take};
use crate::{Clock, RateLimiter, TryRateError};

pin_project_lite::pin_project! {
    pub struct RateStep<C>
    where
        C: Clock,
    {
        limiter: Arc<RateLimiter<C>>,
        tokens: u32,
        // Stays `None` for tokens that were waited for, which are spent at once.
        reserved: Option<Reserved<Arc<RateLimiter<C>>, C>>,
        #[pin]
        wait: Option<Take<Arc<RateLimiter<C>>, C>>,
    }
}

impl<C: Clock> RateStep<C> {
    pub(crate) const fn new(limiter: Arc<RateLimiter<C>>, tokens: u32) -> Self {
        Self { limiter, tokens, reserved: None, wait: None }
    }
}

#[inline]
fn denial(error: impl Into<TryRateError>) -> Denial {
    Denial::of_limiter(error, false)
}

impl<C: Clock> Step for RateStep<C> {
    fn rank(self: Pin<&mut Self>) -> Rank {
        Rank::SharedTokens
    }

    fn look(self: Pin<&mut Self>) -> Result<(), Lack> {
        let this = self.project();
        prospect(this.limiter.wait_time(*this.tokens), false)
    }

    fn try_reserve(self: Pin<&mut Self>, _: Span) -> Result<(), Lack> {
        let this = self.project();
        let reserved = Reserved::try_new(Arc::clone(this.limiter), *this.tokens);
        *this.reserved = Some(reserved.map_err(denial)?);
        Ok(())
    }

    fn poll_wait(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Denial>> {
        let this = self.project();
        let start = || Take::new(Arc::clone(this.limiter), Order::of(*this.tokens));
        poll_or_start(this.wait, cx, start).map_err(denial)
    }

    fn last_chance(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Result<(), Denial> {
        give_up(self.project().wait.as_pin_mut(), cx)?.map_err(denial)
    }

    fn give_back(self: Pin<&mut Self>) {
        let mut this = self.project();
        this.wait.set(None);
        *this.reserved = None;
    }

    fn keep(self: Pin<&mut Self>, _: &mut Permits) {
        if let Some(reserved) = self.project().reserved.take() {
            reserved.commit();
        }
    }

    fn quota(self: Pin<&mut Self>) -> Option<Quota> {
        let limiter = self.project().limiter;
        let rate = limiter.rate();
        Some(Quota::new(rate, limiter.available_tokens(), limiter.wait_time(rate.burst()).ok()?))
    }

    fn identify(self: Pin<&mut Self>, mut hasher: &mut dyn Hasher) {
        Arc::as_ptr(self.project().limiter).hash(&mut hasher);
    }
}
