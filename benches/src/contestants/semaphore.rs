use super::{Contestant, identify};

pub trait Semaphore: Contestant {
    /// What the crate's wait gives: a permit, or a `Result` of one.
    type Outcome<'a>: Send;

    fn new(permits: usize) -> Self;

    /// Waits for one permit.
    fn acquire(&self) -> impl Future<Output = Self::Outcome<'_>> + Send;

    fn is_permit(outcome: &Self::Outcome<'_>) -> bool;
}

identify! {
    aqs::Semaphore => AQS, Fair;
    tokio::sync::Semaphore => TOKIO, Fair;
    // A release adds to the count, where anyone may take it, and then wakes a waiter.
    async_lock::Semaphore => ASYNC_LOCK, Unfair;
    asyncband::semaphore::Semaphore => ASYNCBAND, Fair;
    futures_intrusive::sync::Semaphore => INTRUSIVE, Fair;
    maitake_sync::Semaphore => MAITAKE, Fair;
}

macro_rules! adapt {
    ($($semaphore:ty, $outcome:ty, $new:expr, acquire($($count:tt)?), $is_permit:expr;)*) => {$(
        impl Semaphore for $semaphore {
            type Outcome<'a> = $outcome;

            fn new(permits: usize) -> Self {
                $new(permits)
            }

            #[inline]
            fn acquire(&self) -> impl Future<Output = Self::Outcome<'_>> + Send {
                <$semaphore>::acquire(self $(, $count)?)
            }

            #[inline]
            fn is_permit(outcome: &Self::Outcome<'_>) -> bool {
                $is_permit(outcome)
            }
        }
    )*};
}

adapt! {
    aqs::Semaphore, Result<aqs::SemaphorePermit<'a>, aqs::AcquireError>,
        Self::new, acquire(), Result::is_ok;
    tokio::sync::Semaphore, Result<tokio::sync::SemaphorePermit<'a>, tokio::sync::AcquireError>,
        Self::new, acquire(), Result::is_ok;
    async_lock::Semaphore, async_lock::SemaphoreGuard<'a>,
        Self::new, acquire(), |_| true;
    asyncband::semaphore::Semaphore, asyncband::semaphore::SemaphorePermit<'a>,
        Self::new, acquire(1), |_| true;
    futures_intrusive::sync::Semaphore, futures_intrusive::sync::SemaphoreReleaser<'a>,
        |permits| Self::new(/* is_fair */ true, permits), acquire(1), |_| true;
    maitake_sync::Semaphore, maitake_sync::WaitResult<maitake_sync::semaphore::Permit<'a>>,
        Self::new, acquire(1), Result::is_ok;
}
