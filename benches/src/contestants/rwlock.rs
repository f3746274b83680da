use std::ops::{Deref, DerefMut};

use super::{Contestant, Id, Mutex, identify};

/// A readers-writer lock around a counter that starts at zero.
pub trait RwLock: Contestant {
    type ReadGuard<'a>: Deref<Target = u64> + Send;
    type WriteGuard<'a>: DerefMut<Target = u64> + Send;

    fn new() -> Self;

    fn read(&self) -> impl Future<Output = Self::ReadGuard<'_>> + Send;

    fn write(&self) -> impl Future<Output = Self::WriteGuard<'_>> + Send;
}

identify! {
    aqs::RwLock<u64> => AQS, Fair;
    tokio::sync::RwLock<u64> => TOKIO, Fair;
    // Writers go before readers, and pass each other as they do at this crate's mutex.
    async_lock::RwLock<u64> => ASYNC_LOCK, Unfair;
    asyncband::rwlock::RwLock<u64> => ASYNCBAND, Fair;
    maitake_sync::RwLock<u64> => MAITAKE, Fair;
}

macro_rules! adapt {
    ($($($module:ident)::+),*) => {$(
        impl RwLock for $($module)::+::RwLock<u64> {
            type ReadGuard<'a> = $($module)::+::RwLockReadGuard<'a, u64>;
            type WriteGuard<'a> = $($module)::+::RwLockWriteGuard<'a, u64>;

            fn new() -> Self {
                Self::new(0)
            }

            #[inline]
            fn read(&self) -> impl Future<Output = Self::ReadGuard<'_>> + Send {
                Self::read(self)
            }

            #[inline]
            fn write(&self) -> impl Future<Output = Self::WriteGuard<'_>> + Send {
                Self::write(self)
            }
        }
    )*};
}

adapt!(aqs, tokio::sync, async_lock, asyncband::rwlock, maitake_sync);

/// A readers-writer lock, as the mutex that it is to its writers.
pub struct WriteSide<R>(pub R);

impl<R: RwLock> Contestant for WriteSide<R> {
    const ID: Id = R::ID;
}

impl<R: RwLock> Mutex for WriteSide<R> {
    type Guard<'a> = R::WriteGuard<'a>;

    fn new() -> Self {
        Self(R::new())
    }

    #[inline]
    fn lock(&self) -> impl Future<Output = Self::Guard<'_>> + Send {
        self.0.write()
    }
}
