//! The semaphore, the bulkhead and the rate limiter.

use crate::pins::*;

// Semaphore

functions!(Semaphore {
    new(usize) -> Self;
    const_new(usize) -> Self;
    with_fairness(usize, Fairness) -> Self;
    acquire(&Self) -> SemaphoreAcquire<'_>;
    acquire_many(&Self, u32) -> SemaphoreAcquire<'_>;
    acquire_owned(Arc<Self>) -> OwnedSemaphoreAcquire;
    acquire_many_owned(Arc<Self>, u32) -> OwnedSemaphoreAcquire;
    try_acquire(&Self) -> Result<SemaphorePermit<'_>, TryAcquireError>;
    try_acquire_many(&Self, u32) -> Result<SemaphorePermit<'_>, TryAcquireError>;
    try_acquire_owned(Arc<Self>) -> Result<OwnedSemaphorePermit, TryAcquireError>;
    try_acquire_many_owned(Arc<Self>, u32) -> Result<OwnedSemaphorePermit, TryAcquireError>;
    blocking_acquire(&Self) -> Result<SemaphorePermit<'_>, AcquireError>;
    blocking_acquire_many(&Self, u32) -> Result<SemaphorePermit<'_>, AcquireError>;
    blocking_acquire_owned(Arc<Self>) -> Result<OwnedSemaphorePermit, AcquireError>;
    blocking_acquire_many_owned(Arc<Self>, u32) -> Result<OwnedSemaphorePermit, AcquireError>;
    permits(Arc<Self>) -> PermitStream;
    available_permits(&Self) -> usize;
    add_permits(&Self, usize);
    reduce_permits(&Self, usize);
    forget_permits(&Self, usize) -> usize;
    drain_permits(&Self) -> usize;
    close(&Self);
    is_closed(&Self) -> bool;
    queue_len(&Self) -> usize;
});
functions!(['a] SemaphorePermit<'a> {
    forget(Self);
    merge(&mut Self, Self);
    split(&mut Self, usize) -> Option<Self>;
    num_permits(&Self) -> usize;
    semaphore(&Self) -> &'a Semaphore;
});
functions!(OwnedSemaphorePermit {
    forget(Self);
    merge(&mut Self, Self);
    split(&mut Self, usize) -> Option<Self>;
    num_permits(&Self) -> usize;
    semaphore(&Self) -> &Arc<Semaphore>;
});
functions!(PermitStream {
    poll_acquire(&mut Self, &mut Context<'_>) -> Poll<Option<OwnedSemaphorePermit>>;
    poll_acquire_many(&mut Self, &mut Context<'_>, u32) -> Poll<Option<OwnedSemaphorePermit>>;
    semaphore(&Self) -> &Arc<Semaphore>;
});
constant!(Semaphore::new(Semaphore::MAX_PERMITS), Semaphore::const_new(1));
constant!(Semaphore::with_fairness(1, Fairness::Barging));
plain!(Semaphore, SemaphorePermit<'static>, OwnedSemaphorePermit);
impls!(PermitStream: Stream<Item = OwnedSemaphorePermit>, Clone, Debug, Send, Sync, Unpin);
errors!(AcquireError, TryAcquireError);
covariant!('a: SemaphorePermit<'a>, BulkheadPermit<'a>);
waits! {
    SemaphoreAcquire<'static> => Result<SemaphorePermit<'static>, AcquireError>;
    OwnedSemaphoreAcquire => Result<OwnedSemaphorePermit, AcquireError>;
}

/// As in tokio, users may match this without a wildcard.
fn exhaustive(error: TryAcquireError) {
    let (TryAcquireError::Closed | TryAcquireError::NoPermits) = error;
}

// Bulkhead

functions!(Bulkhead {
    new(usize, usize) -> Self;
    acquire(&Self) -> BulkheadAcquire<'_>;
    acquire_owned(Arc<Self>) -> OwnedBulkheadAcquire;
    try_acquire(&Self) -> Result<BulkheadPermit<'_>, BulkheadError>;
    try_acquire_owned(Arc<Self>) -> Result<OwnedBulkheadPermit, BulkheadError>;
    running(&Self) -> usize;
    waiting(&Self) -> usize;
    max_running(&Self) -> usize;
    max_waiting(&Self) -> usize;
    set_max_running(&Self, usize);
    set_max_waiting(&Self, usize);
    close(&Self);
    is_closed(&Self) -> bool;
});
functions!(['a] BulkheadPermit<'a> {
    bulkhead(&Self) -> &'a Bulkhead;
});
functions!(OwnedBulkheadPermit {
    bulkhead(&Self) -> &Arc<Bulkhead>;
});
constant!(Bulkhead::new(Bulkhead::MAX_LIMIT, 0), BulkheadError::Closed, BulkheadError::Full);
plain!(Bulkhead, BulkheadPermit<'static>, OwnedBulkheadPermit);
errors!(BulkheadError);
waits! {
    BulkheadAcquire<'static> => Result<BulkheadPermit<'static>, BulkheadError>;
    OwnedBulkheadAcquire => Result<OwnedBulkheadPermit, BulkheadError>;
}

// RateLimiter

functions!(Rate {
    new(u32, Duration) -> Self;
    per_second(u32) -> Self;
    with_burst(Self, u32) -> Self;
    tokens(Self) -> u32;
    period(Self) -> Duration;
    burst(Self) -> u32;
});
functions!(RateLimiter {
    new(Rate) -> Self;
    leased(Rate) -> Self;
});
functions!([C: Clock] RateLimiter<C> {
    with_clock(Rate, C) -> Self;
    leased_with_clock(Rate, C) -> Self;
    acquire(&Self) -> RateLimiterAcquire<'_, C>;
    acquire_many(&Self, u32) -> RateLimiterAcquire<'_, C>;
    try_acquire(&Self) -> Result<(), TryRateError>;
    try_acquire_many(&Self, u32) -> Result<(), TryRateError>;
    ticks(Arc<Self>) -> TickStream<C>;
    available_tokens(&Self) -> u32;
    rate(&Self) -> Rate;
    set_rate(&Self, Rate);
    close(&Self);
    is_closed(&Self) -> bool;
    queue_len(&Self) -> usize;
});
functions!(TryRateError {
    retry_after(Self) -> Option<Duration>;
    from(RateError) -> Self;
});
constant!(Rate::new(1, Duration::from_secs(1)), Rate::per_second(1).with_burst(2));
constant!(RateError::Closed, RateError::ExceedsBurst);
constant!(TryRateError::Closed, TryRateError::ExceedsBurst);
constant!(TryRateError::RateLimited { retry_after: Duration::ZERO });
constant!(RateLimiter::new(Rate::per_second(1)), MonotonicClock::new());
constant!(RateLimiter::leased(Rate::per_second(1)));
impls!(Arc<RateLimiter>: From<Rate>);
plain!(Rate, RateLimiter, RateLimiter<ManualClock>);
impls!(Rate: Copy, Eq, Hash);
impls!(TickStream, TickStream<ManualClock>: Stream<Item = ()>, Clone, Debug, Send, Sync, Unpin);
errors!(RateError, TryRateError);
waits! {
    RateLimiterAcquire<'static> => Result<(), RateError>;
    RateLimiterAcquire<'static, ManualClock> => Result<(), RateError>;
}
