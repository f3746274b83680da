//! The module of each type that has one. The other files name them all from the root.

#![cfg(feature = "http")]
#![expect(unused_imports, reason = "the paths are the promise")]

use aqs::clocks::{Clock, ManualClock, MonotonicClock};
use aqs::errors::{
    AcquireError, BrokenBarrierError, BulkheadError, Interrupted, LimitError, NestedHoldError,
    PhaserError, RateError, ReadHeldError, SetError, SetOnceError, TimedOut, TryAcquireError,
    TryLockError, TryRateError,
};
use aqs::framework::{
    Acquire, CheckError, CheckErrorKind, CheckReport, CheckSnapshot, CheckStep, Checker, Condition,
    ConditionWait, Guard, Handle, Listen, Policy, Refusal, Rejection, Request, Verdict,
};
use aqs::guards::{
    BulkheadPermit, CondvarGuard, KeyedMutexGuard, KeyedReservation, KeyedSemaphorePermit,
    MappedMutexGuard, MutexGuard, OwnedBulkheadPermit, OwnedKeyedMutexGuard,
    OwnedKeyedSemaphorePermit, OwnedMappedMutexGuard, OwnedMutexGuard, OwnedRwLockMappedWriteGuard,
    OwnedRwLockReadGuard, OwnedRwLockUpgradableReadGuard, OwnedRwLockWriteGuard,
    OwnedSemaphorePermit, OwnedWaitGroupTicket, Owner, ReentrantLockGuard,
    ReentrantRwLockReadGuard, ReentrantRwLockWriteGuard, Reservation, RwLockMappedWriteGuard,
    RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard, SemaphorePermit, WaitGroupTicket,
};
use aqs::layers::{
    BackpressureFuture, BackpressureLayer, BackpressureService, BulkheadFuture, BulkheadService,
    HttpKey, HttpLimitBody, HttpLimitCounts, HttpLimitFuture, HttpLimitService, HttpRefusal,
    RateLimitFuture, RateLimitService,
};
use aqs::waits::{
    BarrierWait, BarrierWaitResult, BulkheadAcquire, CondvarWait, CondvarWaitTimeout,
    CondvarWaitTimeoutWhile, CondvarWaitWhile, CountDownLatchWait, CyclicBarrierWait, EventWait,
    GetOrInit, GetOrTryInit, KeyedMutexLock, KeyedRateLimiterAcquire, KeyedSemaphoreAcquire,
    MapOutput, MutexLock, Notified, OwnedBulkheadAcquire, OwnedKeyedMutexLock,
    OwnedKeyedSemaphoreAcquire, OwnedMutexLock, OwnedNotified, OwnedRwLockRead,
    OwnedRwLockUpgradableRead, OwnedRwLockUpgrade, OwnedRwLockWrite, OwnedSemaphoreAcquire,
    PermitStream, PhaserWait, RateLimiterAcquire, ReentrantLockAcquire, ReentrantRwLockRead,
    ReentrantRwLockWrite, RwLockRead, RwLockUpgradableRead, RwLockUpgrade, RwLockWrite,
    SemaphoreAcquire, SetOnceWait, TickStream, Timeout, Until, Wait, WaitGroupWait,
    WaitTimeoutResult,
};
