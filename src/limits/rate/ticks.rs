//! Tokens as a stream.

use alloc::sync::Arc;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::Stream;

use super::{Order, RateLimiter, Take};
use crate::meter::{Counted, Metered, Tally};
use crate::wait::WaitSlot;
use crate::{Clock, MonotonicClock};

impl<C: Clock> RateLimiter<C> {
    /// A stream that takes one token for each item, and ends when the limiter is closed.
    #[inline]
    #[track_caller]
    pub fn ticks(self: Arc<Self>) -> TickStream<C> {
        TickStream { limiter: self, slot: WaitSlot::new(), order: Order::of(1) }
    }
}

/// The stream returned by [`RateLimiter::ticks`], for doing something at a steady pace.
///
/// ```
/// use aqs::{Rate, RateLimiter};
/// use futures::{StreamExt, stream};
/// use std::sync::Arc;
///
/// # futures::executor::block_on(async {
/// let limiter = Arc::new(RateLimiter::new(Rate::per_second(1000).with_burst(1)));
/// assert_eq!(Arc::clone(&limiter).ticks().take(3).count().await, 3);
///
/// // To pace another stream, wait for a token once there is an item.
/// let paced = stream::iter(["a", "b", "c"])
///     .then(async |job| limiter.acquire().await.map(|()| job))
///     .map(|job| job.expect("the limiter is open"));
/// assert_eq!(paced.collect::<String>().await, "abc");
/// # });
/// ```
///
/// Do not `zip` it with another stream. `Zip` polls it while the other has no item, or has ended,
/// which wastes a token.
///
/// It is `Unpin`, for which it allocates once. A clone shares the limiter, and not the place in
/// its queue.
///
/// # Cancel safety
///
/// Once polled, the stream keeps its place in the queue until it yields or is dropped. If it is no
/// longer polled, it loses its turn as any waiter does. Dropping it costs no token.
///
/// # Fairness
///
/// As [`RateLimiter::acquire_many`]. Each token is queued for afresh.
#[must_use = "a stream does nothing until it is polled"]
pub struct TickStream<C: Clock = MonotonicClock> {
    limiter: Arc<RateLimiter<C>>,
    slot: WaitSlot<Metered<Take<Arc<RateLimiter<C>>, C>>>,
    order: Order,
}

impl<C: Clock> Stream for TickStream<C> {
    type Item = ();

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<()>> {
        let Self { limiter, slot, order } = self.get_mut();
        let start =
            || Metered::new(Tally::begin(&**limiter, 0), Take::new(Arc::clone(limiter), *order));
        slot.poll(cx, start).map(|outcome| outcome.ok().map(Counted::into_inner))
    }
}

impl<C: Clock> Clone for TickStream<C> {
    #[inline]
    #[track_caller]
    fn clone(&self) -> Self {
        Arc::clone(&self.limiter).ticks()
    }
}

impl<C: Clock> fmt::Debug for TickStream<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TickStream").field("limiter", &self.limiter).finish_non_exhaustive()
    }
}
