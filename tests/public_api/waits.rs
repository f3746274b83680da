//! Every wait can cross threads, and has its methods without an import.

use std::future::Ready;
use std::time::{Duration, Instant};

use crate::assertions::*;
use crate::framework::Lent;

/// Stands for a runtime's extension trait, which only an inherent method wins against.
trait Rival {
    fn timeout(&self) {}
    fn deadline(&self) {}
    fn until(&self) {}
    fn block(&self) {}
}

impl<F: Future> Rival for F {}

macro_rules! waits {
    ($($wait:ty),+ $(,)?) => {$(
        impls!($wait: Wait, futures::future::FusedFuture, Debug, Send, Sync);
        const _: fn($wait, Duration) = |wait, limit| drop(<$wait>::timeout(wait, limit));
        const _: fn($wait, Instant) = |wait, limit| drop(<$wait>::deadline(wait, limit));
        const _: fn($wait) = |wait| drop(<$wait>::until(wait, async {}));
        const _: fn($wait) = |wait| _ = <$wait>::block(wait);
    )+};
}

type Held = MutexGuard<'static, u8>;
type Test = fn(&mut u8) -> bool;
type Init<T> = fn() -> Ready<T>;
type Tried = Result<u8, char>;

waits! {
    Timeout<EventWait<'static>>,
    Until<EventWait<'static>, Ready<()>>,
    MapOutput<EventWait<'static>, fn(()) -> bool>,
    Fallible<SemaphoreAcquire<'static>>,
    Flat<Timeout<SemaphoreAcquire<'static>>>,
    Chained<Timeout<Until<EventWait<'static>, Ready<()>>>>,
    Acquire<Lent>,
    ConditionWait<'static, Lent>,
    Listen<&'static Condition>,

    MutexLock<'static, u8>,
    OwnedMutexLock<u8>,
    RwLockRead<'static, u8>,
    OwnedRwLockRead<u8>,
    RwLockWrite<'static, u8>,
    OwnedRwLockWrite<u8>,
    RwLockUpgradableRead<'static, u8>,
    OwnedRwLockUpgradableRead<u8>,
    RwLockUpgrade<'static, u8>,
    OwnedRwLockUpgrade<u8>,
    ReentrantLockAcquire<'static, 'static, u8>,
    ReentrantRwLockRead<'static, 'static, u8>,
    ReentrantRwLockWrite<'static, 'static, u8>,
    CondvarWait<'static, Held>,
    CondvarWait<'static, ReentrantLockGuard<'static, u8>>,
    CondvarWaitWhile<'static, Held, Test>,
    CondvarWaitTimeout<'static, Held>,
    CondvarWaitTimeoutWhile<'static, Held, Test>,

    CountDownLatchWait<'static>,
    WaitGroupWait<'static>,
    EventWait<'static>,
    BarrierWait<'static>,
    CyclicBarrierWait<'static>,
    PhaserWait<'static>,
    Notified<'static>,
    OwnedNotified,
    GetOrInit<'static, u8, Init<u8>, Ready<u8>>,
    GetOrTryInit<'static, u8, Init<Tried>, Ready<Tried>>,
    SetOnceWait<'static, u8>,
    WatermarkWait<'static>,

    SemaphoreAcquire<'static>,
    OwnedSemaphoreAcquire,
    BulkheadAcquire<'static>,
    OwnedBulkheadAcquire,
    AdaptiveBulkheadAcquire<'static>,
    OwnedAdaptiveBulkheadAcquire,
    AdaptiveBulkheadRun<'static, Ready<u8>>,
    RateLimiterAcquire<'static>,
    RateLimiterAcquire<'static, ManualClock>,
    RateLimiterAcquireWithin<'static>,
    RateLimiterReserve<'static>,
    RateLimiterAcquireWithin<'static, ManualClock>,
}

#[cfg(feature = "keyed")]
waits! {
    KeyedMutexLock<'static, String>,
    OwnedKeyedMutexLock<String>,
    KeyedMutexLockMany<'static, String>,
    OwnedKeyedMutexLockMany<String>,
    KeyedRwLockRead<'static, String>,
    OwnedKeyedRwLockRead<String>,
    KeyedRwLockWrite<'static, String>,
    OwnedKeyedRwLockWrite<String>,
    SingleFlightRun<'static, String, u8, Init<u8>>,
    KeyedRateLimiterReserve<'static, String>,
    KeyedSemaphoreAcquire<'static, String>,
    OwnedKeyedSemaphoreAcquire<String>,
    KeyedRateLimiterAcquire<'static, String>,
    KeyedRateLimiterAcquire<'static, String, ManualClock>,
    KeyedRateLimiterAcquireWithin<'static, String>,
}

#[cfg(feature = "quanta")]
waits!(RateLimiterAcquire<'static, QuantaClock>);

/// A wait that borrows its bulkhead can be held across an await in a spawned task.
fn spawns(bulkhead: Arc<AdaptiveBulkhead>, tenant: String) {
    tokio::spawn(async move {
        bulkhead.run_for(&tenant, async {}).await?;
        let permit = bulkhead.acquire_for(&tenant).await?;
        tokio::task::yield_now().await;
        permit.succeeded();
        Ok::<_, BulkheadError>(())
    });
}
