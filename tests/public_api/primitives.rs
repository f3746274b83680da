//! The primitives and their guards. `threads.rs` has those that depend on a guarded value.

use std::marker::PhantomPinned;
use std::ops::DerefMut;

use crate::assertions::*;

// Locks

impls!(Mutex<u8>, RwLock<u8>, ReentrantLock<u8>, ReentrantRwLock<u8>: Unpin, UnwindSafe);
impls! {
    MutexGuard<'static, PhantomPinned>, MappedMutexGuard<'static, PhantomPinned>,
    OwnedMutexGuard<PhantomPinned>, OwnedMappedMutexGuard<PhantomPinned>,
    RwLockWriteGuard<'static, PhantomPinned>, RwLockMappedWriteGuard<'static, PhantomPinned>,
    OwnedRwLockWriteGuard<PhantomPinned>, OwnedRwLockMappedWriteGuard<PhantomPinned>,
    RwLockReadGuard<'static, PhantomPinned>, RwLockUpgradableReadGuard<'static, PhantomPinned>,
    OwnedRwLockReadGuard<PhantomPinned>, OwnedRwLockUpgradableReadGuard<PhantomPinned>,
    ReentrantLockGuard<'static, PhantomPinned>, ReentrantRwLockReadGuard<'static, PhantomPinned>,
    ReentrantRwLockWriteGuard<'static, PhantomPinned>: Unpin
}
impls!(RwLockReadGuard<'static, u8>: UnwindSafe, RefUnwindSafe);
covariant! {
    'a: MutexGuard<'a, u8>, MappedMutexGuard<'a, u8>, RwLockWriteGuard<'a, u8>,
    RwLockMappedWriteGuard<'a, u8>, RwLockUpgradableReadGuard<'a, u8>,
    RwLockReadGuard<'a, &'a str>, ReentrantLockGuard<'a, u8>,
    ReentrantRwLockReadGuard<'a, u8>, ReentrantRwLockWriteGuard<'a, u8>
}
plain!(Owner, TryLockError, ReadHeldError, Condvar, WaitTimeoutResult);
impls!(NestedHoldError<ReentrantLockGuard<'static, u8>>: Send, Sync);

// Two guards of a reentrant lock can be alive at once, but only for one owner.
assert_not_impl_any!(Owner: Clone);
assert_not_impl_any!(ReentrantLockGuard<'static, u8>: DerefMut);
assert_not_impl_any!(ReentrantRwLockWriteGuard<'static, u8>: DerefMut);

// A condition wait releases the lock, which none of these may do.
assert_not_impl_any!(MappedMutexGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(OwnedMappedMutexGuard<u8>: CondvarGuard);
assert_not_impl_any!(RwLockMappedWriteGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(OwnedRwLockMappedWriteGuard<u8>: CondvarGuard);
assert_not_impl_any!(RwLockReadGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(RwLockUpgradableReadGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(ReentrantRwLockReadGuard<'static, u8>: CondvarGuard);

// Coordination

plain!(CountDownLatch, WaitGroup, WaitGroupTicket<'static>, OwnedWaitGroupTicket, Event, Notify);
plain!(Barrier, BarrierWaitResult, CyclicBarrier, BrokenBarrierError, Phaser, PhaserError);
plain!(PhaserParty<'static>, OwnedPhaserParty, Watermark, ClosedWatermarkError);
plain!(SetError<u8>, SetOnceError<u8>);
impls!(OnceCell<u8>, SetOnce<u8>: Send, Sync, Unpin);
covariant!('a: Notified<'a>);

// Limits

plain!(Semaphore, SemaphorePermit<'static>, OwnedSemaphorePermit, AcquireError, TryAcquireError);
plain!(Bulkhead, BulkheadPermit<'static>, OwnedBulkheadPermit, BulkheadError);
plain!(AdaptiveBulkhead, AdaptiveBulkheadPermit<'static>, OwnedAdaptiveBulkheadPermit);
plain!(Rate, RateLimiter, RateLimiter<ManualClock>, RateError, TryRateError, InvalidRateError);
plain!(Reservation<'static>, Reservation<'static, ManualClock>);
impls!(PermitStream, TickStream, TickStream<ManualClock>: Send, Sync, Unpin);
covariant! {
    'a: SemaphorePermit<'a>, BulkheadPermit<'a>, Reservation<'a>,
    AdaptiveBulkheadPermit<'a>, AdaptiveBulkheadAcquire<'a>
}

// Time

plain!(MonotonicClock, ManualClock, TimedOut, Interrupted, WaitError<AcquireError>);
impls!(<MonotonicClock as Clock>::Sleep, <ManualClock as Clock>::Sleep: Send, Sync, Unpin);
#[cfg(feature = "quanta")]
plain!(QuantaClock, RateLimiter<QuantaClock>);
#[cfg(feature = "quanta")]
impls!(<QuantaClock as Clock>::Sleep: Send, Sync, Unpin);

// `?` would box these, and the lock would stay held for as long as the error lived.
assert_not_impl_any!(TimedOut<OwnedMutexGuard<u8>>: std::error::Error);
assert_not_impl_any!(Interrupted<OwnedMutexGuard<u8>>: std::error::Error);
assert_not_impl_any!(WaitError<Rejection, OwnedMutexGuard<u8>>: std::error::Error);

// Some features give a primitive a destructor. It must not keep the primitive out of constants, nor
// ask that a borrowed value outlive the lock.

const fn counter(start: u8) -> (Mutex<u8>, Semaphore, Notify) {
    (Mutex::new(start), Semaphore::new(1), Notify::const_new())
}

static _COUNTER: (Mutex<u8>, Semaphore, Notify) = counter(0);

fn _a_lock_may_outlive_what_its_value_borrows() {
    let (mut mutex, mut rwlock) = (Mutex::new(""), RwLock::new(""));
    let text = String::new();
    *mutex.get_mut() = &text;
    *rwlock.get_mut() = &text;
}
