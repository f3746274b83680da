//! Barriers and latches. They let all their waiters go together, so none counts as unfair.

use super::{Contestant, identify};

pub trait Barrier: Contestant {
    type Outcome;

    fn new(parties: u32) -> Self;

    fn wait(&self) -> impl Future<Output = Self::Outcome> + Send;

    fn is_leader(outcome: Self::Outcome) -> bool;
}

/// A latch with a count of one.
pub trait Latch: Contestant {
    fn new() -> Self;

    fn wait(&self) -> impl Future<Output = ()>;

    fn open(&self);
}

identify! {
    aqs::Barrier => AQS, Fair;
    tokio::sync::Barrier => TOKIO, Fair;
    async_lock::Barrier => ASYNC_LOCK, Fair;
    asyncband::barrier::Barrier => ASYNCBAND, Fair;
    aqs::CountDownLatch => AQS, Fair;
    asyncband::latch::Latch => ASYNCBAND, Fair;
}

macro_rules! adapt_barriers {
    ($($($module:ident)::+),*) => {$(
        impl Barrier for $($module)::+::Barrier {
            type Outcome = $($module)::+::BarrierWaitResult;

            fn new(parties: u32) -> Self {
                Self::new(parties as _)
            }

            #[inline]
            fn wait(&self) -> impl Future<Output = Self::Outcome> + Send {
                Self::wait(self)
            }

            #[inline]
            fn is_leader(outcome: Self::Outcome) -> bool {
                outcome.is_leader()
            }
        }
    )*};
}

adapt_barriers!(aqs, tokio::sync, async_lock, asyncband::barrier);

macro_rules! adapt_latches {
    ($($latch:ty),*) => {$(
        impl Latch for $latch {
            fn new() -> Self {
                Self::new(1)
            }

            #[inline]
            fn wait(&self) -> impl Future<Output = ()> {
                Self::wait(self)
            }

            #[inline]
            fn open(&self) {
                self.count_down();
            }
        }
    )*};
}

adapt_latches!(aqs::CountDownLatch, asyncband::latch::Latch);
