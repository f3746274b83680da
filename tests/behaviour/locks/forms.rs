//! Each way to hold a lock alone, behind one interface.

use std::future::ready;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use aqs::*;
use futures::future::FusedFuture;

use crate::common::{FAIRNESSES, PATIENCE, at_once};

pub trait Form: 'static {
    type Lock: Send + Sync + 'static;
    type Guard<'a>: Deref<Target = AtomicUsize> + Send;

    /// A new lock of each fairness that there is, `Fifo` first.
    fn locks() -> Vec<Arc<Self::Lock>>;

    fn wait<'a>(
        lock: &'a Arc<Self::Lock>,
        owner: &mut Owner,
    ) -> impl Wait<Output = Self::Guard<'a>, Kept = ()> + FusedFuture + Send;

    /// `None` if the lock does not tell.
    fn queue_len(lock: &Self::Lock) -> Option<usize>;

    #[track_caller]
    fn hold(lock: &Arc<Self::Lock>) -> Self::Guard<'_> {
        at_once(Self::wait(lock, &mut Owner::new()))
    }

    fn is_free(lock: &Arc<Self::Lock>) -> bool {
        at_once(Self::wait(lock, &mut Owner::new()).until(ready(()))).is_ok()
    }
}

macro_rules! form {
    ($name:ident, $lock:ident, $guard:ty, $locks:expr, |$l:ident, $o:pat_param| $wait:expr) => {
        pub struct $name;

        impl Form for $name {
            type Lock = $lock<AtomicUsize>;
            type Guard<'a> = $guard;

            fn locks() -> Vec<Arc<Self::Lock>> {
                $locks.map(Arc::new).into()
            }

            fn wait<'a>(
                $l: &'a Arc<Self::Lock>,
                $o: &mut Owner,
            ) -> impl Wait<Output = Self::Guard<'a>, Kept = ()> + FusedFuture + Send {
                $wait
            }

            fn queue_len(lock: &Self::Lock) -> Option<usize> {
                Some(lock.queue_len())
            }
        }
    };
}

type N = AtomicUsize;

fn mutexes() -> [Mutex<N>; 2] {
    FAIRNESSES.map(|fairness| Mutex::with_fairness(N::new(0), fairness))
}

fn rwlocks() -> [RwLock<N>; 2] {
    FAIRNESSES.map(|fairness| RwLock::with_fairness(N::new(0), fairness))
}

fn for_one_reader() -> [RwLock<N>; 1] {
    [RwLock::with_max_readers(N::new(0), 1)]
}

form! { Lock, Mutex, MutexGuard<'a, N>, mutexes(), |l, _| l.lock() }
form! { OwnedLock, Mutex, OwnedMutexGuard<N>, mutexes(), |l, _| l.clone().lock_owned() }
form! { Read, RwLock, RwLockReadGuard<'a, N>, for_one_reader(), |l, _| l.read() }
form! { OwnedRead, RwLock, OwnedRwLockReadGuard<N>, for_one_reader(), |l, _| l.clone().read_owned() }
form! { Write, RwLock, RwLockWriteGuard<'a, N>, rwlocks(), |l, _| l.write() }
form! { OwnedWrite, RwLock, OwnedRwLockWriteGuard<N>, rwlocks(), |l, _| l.clone().write_owned() }
form! { Upgradable, RwLock, RwLockUpgradableReadGuard<'a, N>, rwlocks(), |l, _| l.upgradable_read() }
form! {
    OwnedUpgradable, RwLock, OwnedRwLockUpgradableReadGuard<N>, rwlocks(),
    |l, _| l.clone().upgradable_read_owned()
}
form! {
    Reentrant, ReentrantLock, ReentrantLockGuard<'a, N>, [ReentrantLock::default()],
    |l, owner| l.lock(owner)
}
form! {
    ReentrantWrite, ReentrantRwLock, ReentrantRwLockWriteGuard<'a, N>, [ReentrantRwLock::default()],
    |l, owner| l.write(owner).map_output(Result::unwrap)
}

/// A limit of one, or its permit, beside the count that the limit protects.
pub struct Counted<L>(L, Arc<N>);

impl<L> Deref for Counted<L> {
    type Target = N;

    fn deref(&self) -> &N {
        &self.1
    }
}

macro_rules! limit_form {
    ($name:ident, $limit:ty, $permit:ty, $limits:expr, $queue_len:expr, |$l:ident| $wait:expr) => {
        pub struct $name;

        impl Form for $name {
            type Lock = Counted<Arc<$limit>>;
            type Guard<'a> = Counted<$permit>;

            fn locks() -> Vec<Arc<Self::Lock>> {
                $limits.map(|limit| Arc::new(Counted(Arc::new(limit), Arc::default()))).into()
            }

            fn wait<'a>(
                lock: &'a Arc<Self::Lock>,
                _: &mut Owner,
            ) -> impl Wait<Output = Self::Guard<'a>, Kept = ()> + FusedFuture + Send {
                let Counted($l, count) = &**lock;
                $wait.map_output(|permit| Counted(permit.unwrap(), Arc::clone(count)))
            }

            fn queue_len(lock: &Self::Lock) -> Option<usize> {
                let queue_len: Option<fn(&$limit) -> usize> = $queue_len;
                queue_len.map(|queue_len| queue_len(&lock.0))
            }
        }
    };
}

fn semaphores() -> [Semaphore; 2] {
    FAIRNESSES.map(|fairness| Semaphore::with_fairness(1, fairness))
}

limit_form! { Permit, Semaphore, SemaphorePermit<'a>, semaphores(), Some(Semaphore::queue_len), |l| l.acquire() }
limit_form! {
    OwnedPermit, Semaphore, OwnedSemaphorePermit, semaphores(), Some(Semaphore::queue_len),
    |l| l.clone().acquire_owned()
}
limit_form! { Place, Bulkhead, BulkheadPermit<'a>, FAIRNESSES.map(|it| Bulkhead::with_fairness(1, 8, it)), Some(Bulkhead::waiting), |l| l.acquire() }

fn adaptive_bulkheads() -> [AdaptiveBulkhead; 1] {
    [AdaptiveBulkhead::new(10 * PATIENCE).with_limits(1..=1)]
}

limit_form! {
    AdaptivePlace, AdaptiveBulkhead, AdaptiveBulkheadPermit<'a>, adaptive_bulkheads(), Some(AdaptiveBulkhead::waiting),
    |l| l.acquire()
}
limit_form! {
    OwnedAdaptivePlace, AdaptiveBulkhead, OwnedAdaptiveBulkheadPermit, adaptive_bulkheads(), Some(AdaptiveBulkhead::waiting),
    |l| l.clone().acquire_owned_for("tenant")
}

#[cfg(feature = "keyed")]
pub mod keyed {
    use super::*;

    limit_form! {
        KeyWrite, KeyedRwLock<u8>, KeyedRwLockWriteGuard<'a, u8>,
        FAIRNESSES.map(KeyedRwLock::with_fairness), None,
        |l| l.write(&7).map_output(Some)
    }
    limit_form! {
        OwnedKeyWrite, KeyedRwLock<u8>, OwnedKeyedRwLockWriteGuard<u8>,
        FAIRNESSES.map(KeyedRwLock::with_fairness), None,
        |l| l.clone().write_owned(&7).map_output(Some)
    }
    limit_form! {
        ManyKeys, KeyedMutex<u8>, KeyedMutexManyGuard<'a, u8>,
        FAIRNESSES.map(KeyedMutex::with_fairness), None,
        |l| l.lock_many([&9, &7, &9]).map_output(Some)
    }
    limit_form! {
        OwnedManyKeys, KeyedMutex<u8>, OwnedKeyedMutexManyGuard<u8>,
        FAIRNESSES.map(KeyedMutex::with_fairness), None,
        |l| l.clone().lock_many_owned([&7]).map_output(Some)
    }
}

/// `F`, with a timeout that is never reached.
pub struct Timed<F>(PhantomData<F>);

impl<F: Form> Form for Timed<F> {
    type Lock = F::Lock;
    type Guard<'a> = F::Guard<'a>;

    fn locks() -> Vec<Arc<F::Lock>> {
        F::locks()
    }

    fn wait<'a>(
        lock: &'a Arc<F::Lock>,
        owner: &mut Owner,
    ) -> impl Wait<Output = F::Guard<'a>, Kept = ()> + FusedFuture + Send {
        F::wait(lock, owner).timeout(PATIENCE).map_output(Result::unwrap)
    }

    fn queue_len(lock: &F::Lock) -> Option<usize> {
        F::queue_len(lock)
    }
}

pub fn owners<const COUNT: usize>() -> [Owner; COUNT] {
    std::array::from_fn(|_| Owner::new())
}
