//! Locks and limits per key, and reservations.

use crate::pins::*;

functions!([C: Clock] RateLimiter<C> {
    try_reserve(&Self, u32) -> Result<Reservation<'_, C>, TryRateError>;
    wait_time(&Self, u32) -> Result<Duration, RateError>;
});
functions!(['a, C] Reservation<'a, C> {
    commit(Self);
});
constant!(RateError::TooManyKeys, TryRateError::TooManyKeys);
plain!(Reservation<'static>, Reservation<'static, ManualClock>);
covariant!('a: Reservation<'a>);

#[cfg(feature = "keyed")]
mod with_keys {
    use std::borrow::Borrow;
    use std::cell::Cell;
    use std::rc::Rc;

    use crate::pins::*;

    /// The methods that take a key, for any key and any borrowed form of it.
    fn by_key<K, Q, C: Clock>()
    where
        K: Borrow<Q> + Hash + Eq + Clone,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        macro_rules! methods {
            ($type:ty { $($name:ident $arguments:tt -> $output:ty;)* }) => {$(
                let _: for<'a> fn $arguments -> $output = <$type>::$name;
            )*};
        }
        type M<K> = KeyedMutex<K>;
        methods!(M<K> {
            lock(&'a M<K>, &Q) -> KeyedMutexLock<'a, K>;
            lock_owned(Arc<M<K>>, &'a Q) -> OwnedKeyedMutexLock<K>;
            try_lock(&'a M<K>, &Q) -> Result<KeyedMutexGuard<'a, K>, TryLockError>;
            try_lock_owned(Arc<M<K>>, &'a Q) -> Result<OwnedKeyedMutexGuard<K>, TryLockError>;
        });
        type S<K> = KeyedSemaphore<K>;
        type Tried<P> = Result<P, TryAcquireError>;
        methods!(S<K> {
            acquire(&'a S<K>, &Q) -> KeyedSemaphoreAcquire<'a, K>;
            acquire_many(&'a S<K>, &Q, u32) -> KeyedSemaphoreAcquire<'a, K>;
            acquire_owned(Arc<S<K>>, &'a Q) -> OwnedKeyedSemaphoreAcquire<K>;
            acquire_many_owned(Arc<S<K>>, &'a Q, u32) -> OwnedKeyedSemaphoreAcquire<K>;
            try_acquire(&'a S<K>, &Q) -> Tried<KeyedSemaphorePermit<'a, K>>;
            try_acquire_many(&'a S<K>, &Q, u32) -> Tried<KeyedSemaphorePermit<'a, K>>;
            try_acquire_owned(Arc<S<K>>, &'a Q) -> Tried<OwnedKeyedSemaphorePermit<K>>;
            try_acquire_many_owned(Arc<S<K>>, &'a Q, u32) -> Tried<OwnedKeyedSemaphorePermit<K>>;
        });
        type L<K, C> = KeyedRateLimiter<K, C>;
        methods!(L<K, C> {
            acquire(&'a L<K, C>, &Q) -> KeyedRateLimiterAcquire<'a, K, C>;
            acquire_many(&'a L<K, C>, &Q, u32) -> KeyedRateLimiterAcquire<'a, K, C>;
            try_acquire(&'a L<K, C>, &Q) -> Result<(), TryRateError>;
            try_acquire_many(&'a L<K, C>, &Q, u32) -> Result<(), TryRateError>;
            try_reserve(&'a L<K, C>, &Q, u32) -> Result<KeyedReservation<'a, K, C>, TryRateError>;
            wait_time(&'a L<K, C>, &Q, u32) -> Result<Duration, RateError>;
        });
    }

    functions!([K] KeyedMutex<K> {
        new() -> Self;
        default() -> Self;
        len(&Self) -> usize;
        is_empty(&Self) -> bool;
    });
    functions!([K] KeyedSemaphore<K> {
        new(usize) -> Self;
        len(&Self) -> usize;
        is_empty(&Self) -> bool;
    });
    functions!([K] KeyedRateLimiter<K> {
        new(Rate) -> Self;
    });
    functions!([K: 'static, C: Clock] KeyedRateLimiter<K, C> {
        with_clock(Rate, C) -> Self;
        with_max_keys(Self, usize) -> Self;
        with_rates(Self, fn(&K) -> Rate) -> Self;
        with_rates(Self, fn(&K) -> Option<Rate>) -> Self;
        set_rate(&Self, Rate);
        len(&Self) -> usize;
        is_empty(&Self) -> bool;
    });
    functions!(['a, K, C] KeyedReservation<'a, K, C> {
        commit(Self);
    });

    /// A key is only ever reached under a lock, so it need not be `Sync`. Nor is it ever printed.
    struct OnlySend(Cell<u8>);

    macro_rules! need_only_send {
        ($($name:ident $(<$lifetime:lifetime>)?),*) => {$(
            plain!($name<$($lifetime,)? String>);
            impls!($name<$($lifetime,)? OnlySend>: Debug, Send, Sync);
            assert_not_impl_any!($name<$($lifetime,)? Rc<u8>>: Send, Sync);
        )*};
    }

    need_only_send!(KeyedMutex, KeyedMutexGuard<'static>, OwnedKeyedMutexGuard);
    need_only_send!(KeyedSemaphore, KeyedSemaphorePermit<'static>, OwnedKeyedSemaphorePermit);
    need_only_send!(KeyedRateLimiter, KeyedReservation<'static>);
    covariant!('a: KeyedMutexGuard<'a, u8>, KeyedSemaphorePermit<'a, u8>, KeyedReservation<'a, u8>);
    waits! {
        KeyedMutexLock<'static, String> => KeyedMutexGuard<'static, String>;
        OwnedKeyedMutexLock<String> => OwnedKeyedMutexGuard<String>;
        KeyedSemaphoreAcquire<'static, String> => KeyedSemaphorePermit<'static, String>;
        OwnedKeyedSemaphoreAcquire<String> => OwnedKeyedSemaphorePermit<String>;
        KeyedRateLimiterAcquire<'static, String> => Result<(), RateError>;
        KeyedRateLimiterAcquire<'static, String, ManualClock> => Result<(), RateError>;
    }
}
