use std::{fmt::Debug, ops::DerefMut, time::Duration};

use super::{Barging, Contestant, Leased, identify};

/// A mutex around a counter that starts at zero.
pub trait Mutex: Contestant {
    type Guard<'a>: DerefMut<Target = u64> + Send;

    fn new() -> Self;

    fn lock(&self) -> impl Future<Output = Self::Guard<'_>> + Send;

    /// A crate with no timeouts of its own uses the runtime's.
    fn lock_within(
        &self,
        limit: Duration,
    ) -> impl Future<Output = Result<Self::Guard<'_>, impl Debug + Send>> + Send {
        tokio::time::timeout(limit, self.lock())
    }
}

identify! {
    aqs::Mutex<u64> => AQS, Fair;
    tokio::sync::Mutex<u64> => TOKIO, Fair;
    // Newcomers go first until a waiter has starved for half a millisecond.
    async_lock::Mutex<u64> => ASYNC_LOCK, Unfair;
    asyncband::mutex::Mutex<u64> => ASYNCBAND, Fair;
    futures_intrusive::sync::Mutex<u64> => INTRUSIVE, Fair;
    maitake_sync::Mutex<u64> => MAITAKE, Fair;
    xutex::AsyncMutex<u64> => XUTEX, Fair;
}

macro_rules! adapt {
    ($($mutex:ty, $guard:ty, $new:expr $(, { $own_timeout:item })?;)*) => {$(
        impl Mutex for $mutex {
            type Guard<'a> = $guard;

            fn new() -> Self {
                $new
            }

            #[inline]
            fn lock(&self) -> impl Future<Output = Self::Guard<'_>> + Send {
                <$mutex>::lock(self)
            }

            $($own_timeout)?
        }
    )*};
}

adapt! {
    aqs::Mutex<u64>, aqs::MutexGuard<'a, u64>, Self::new(0), {
        #[inline]
        fn lock_within(
            &self,
            limit: Duration,
        ) -> impl Future<Output = Result<Self::Guard<'_>, impl Debug + Send>> + Send {
            self.lock().timeout(limit)
        }
    };
    tokio::sync::Mutex<u64>, tokio::sync::MutexGuard<'a, u64>, Self::new(0);
    async_lock::Mutex<u64>, async_lock::MutexGuard<'a, u64>, Self::new(0);
    asyncband::mutex::Mutex<u64>, asyncband::mutex::MutexGuard<'a, u64>, Self::new(0);
    futures_intrusive::sync::Mutex<u64>, futures_intrusive::sync::MutexGuard<'a, u64>,
        Self::new(0, /* is_fair */ true);
    maitake_sync::Mutex<u64>, maitake_sync::MutexGuard<'a, u64>, Self::new(0);
    xutex::AsyncMutex<u64>, xutex::MutexGuard<'a, u64>, Self::new(0);
}

macro_rules! adapt_fairness {
    ($($fairness:ident),*) => {$(
        impl Mutex for $fairness<aqs::Mutex<u64>> {
            type Guard<'a> = aqs::MutexGuard<'a, u64>;

            fn new() -> Self {
                Self(aqs::Mutex::with_fairness(0, aqs::Fairness::$fairness))
            }

            #[inline]
            fn lock(&self) -> impl Future<Output = Self::Guard<'_>> + Send {
                self.0.lock()
            }
        }
    )*};
}

adapt_fairness!(Barging, Leased);
