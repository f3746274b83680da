//! Leaving one primitive out of the reports.

use std::sync::Arc;

use crate::synchronizer::Primitive;
use crate::{
    AdaptiveBulkhead, Bulkhead, Condition, Condvar, Mutex, Notify, OnceCell, RateLimiter,
    ReentrantLock, ReentrantRwLock, RwLock, Semaphore, Synchronizer,
};

/// Leaves `primitive` out of all problems and profiles, because waiting long for it is normal.
///
/// ```
/// use aqs::diagnostics::{silence, snapshot};
/// use std::time::Duration;
///
/// // An idle worker keeps this lock while it waits for a job, and the other workers queue behind.
/// let (_sender, receiver) = tokio::sync::mpsc::channel::<u32>(8);
/// let jobs = aqs::Mutex::new(receiver);
/// silence(&jobs);
///
/// let _idle = jobs.lock().block();
/// assert!(jobs.lock().timeout(Duration::from_millis(5)).block().is_err());
/// assert!(snapshot().problems(Duration::ZERO).is_empty());
/// ```
///
/// Snapshots still list the primitive. A deadlock through it is still reported if the deadlock is
/// certain, or if it also runs through a primitive that is not silenced.
///
/// Silence a keyed type before you use it: keys that are already in use are not affected.
pub fn silence(primitive: &(impl Silence + ?Sized)) {
    primitive.silence_it(sealed::Token);
}

/// What [`silence`] accepts: a lock, semaphore, bulkhead, rate limiter, `OnceCell`, `Notify`,
/// `Condvar`, `Condition` or `Synchronizer`, or an `Arc` that contains any of these.
///
/// This trait cannot be implemented outside this crate.
pub trait Silence: sealed::Sealed {}

impl<T: sealed::Sealed + ?Sized> Silence for T {}

mod sealed {
    #[derive(Debug)]
    pub struct Token;

    pub trait Sealed {
        fn silence_it(&self, _: Token);
    }
}

macro_rules! silenced_by {
    (|$it:ident| $action:expr => $([$($generics:tt)*] $type:ty),*) => {$(
        impl<$($generics)*> sealed::Sealed for $type {
            fn silence_it(&self, _: sealed::Token) {
                let $it = self;
                $action;
            }
        }
    )*};
}

silenced_by!(|it| silence(&**it) => [T: Silence + ?Sized] &T, [T: Silence + ?Sized] Arc<T>);
silenced_by!(|it| it.identity().silence() => [P] Synchronizer<P>);
silenced_by!(|it| silence(it.synchronizer()) =>
    [T: ?Sized] Mutex<T>, [T: ?Sized] RwLock<T>,
    [T: ?Sized] ReentrantLock<T>, [T: ?Sized] ReentrantRwLock<T>,
    [] Semaphore, [] Bulkhead, [C] RateLimiter<C>, [T] OnceCell<T>
);
silenced_by!(|it| it.identity.silence() => [C] AdaptiveBulkhead<C>);
silenced_by!(|it| it.queue.identity.silence() => [] Condition);
silenced_by!(|it| silence(&it.condition) => [] Notify, [] Condvar);
#[cfg(feature = "keyed")]
silenced_by!(|it| it.identity.silence() =>
    [K] crate::KeyedMutex<K>, [K] crate::KeyedRwLock<K>,
    [K] crate::KeyedSemaphore<K>, [K, C] crate::KeyedRateLimiter<K, C>
);
