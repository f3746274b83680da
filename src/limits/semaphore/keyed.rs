//! A semaphore for each key.

use alloc::borrow::ToOwned;
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::fmt;
use core::hash::Hash;
use core::ops::Deref;

use pin_project_lite::pin_project;

use super::policy::Permits;
use super::synchronizer;
use crate::hooks::{Identity, Kind, Taken};
use crate::keyed::opaque_debug;
use crate::keyed::pool::{Pool, Pooled, ViaKey, via_key};
use crate::locks::granted;
use crate::meter::{Counted, Measured, Meter, Metered, Size, Tally};
use crate::synchronizer::Primitive;
use crate::wait::wrap_wait;
use crate::{Acquire, Fairness, Guard, Request, Semaphore, Synchronizer, TryAcquireError};

type Handle<D> = ViaKey<D, KeyPermits>;
type HeldPermits<D> = Counted<Guard<Handle<D>>>;

/// A fair semaphore for each key, to limit how many requests one client or host has running at
/// once. Needs the feature `keyed`.
///
/// ```
/// use aqs::KeyedSemaphore;
///
/// # #[tokio::main] async fn main() {
/// let uploads = KeyedSemaphore::<String>::new(2);
/// let both = [uploads.acquire("ada").await, uploads.acquire("ada").await];
/// assert!(uploads.try_acquire("ada").is_err());
/// assert!(uploads.try_acquire("grace").is_ok());
/// drop(both);
/// assert!(uploads.is_empty());
/// # }
/// ```
///
/// The semaphore remembers a key only while the key has a permit or a wait. The semaphore cannot be
/// closed or resized, so its waits do not fail.
///
/// The keys are kept in a map whose parts are locked briefly, so any call may wait a moment for
/// another thread. A key's `Eq` and `Borrow` run while the map is locked. They panic if they use
/// any keyed lock or limit.
pub struct KeyedSemaphore<K> {
    pool: Pool<K, KeyPermits>,
    permits: usize,
    fairness: Fairness,
    pub(crate) identity: Identity,
    meter: Meter,
}

impl<K> KeyedSemaphore<K> {
    /// Gives each key `permits`.
    ///
    /// # Panics
    ///
    /// If `permits` is zero, or above [`Semaphore::MAX_PERMITS`].
    #[track_caller]
    pub fn new(permits: usize) -> Self {
        Self::with_fairness(permits, Fairness::Fifo)
    }

    /// As [`new`](Self::new), with a choice of [`Fairness`] among the waiters for each key.
    #[track_caller]
    pub fn with_fairness(permits: usize, fairness: Fairness) -> Self {
        assert!(permits > 0, "each key needs at least one permit, not zero");
        assert!(permits <= Semaphore::MAX_PERMITS, "more permits than Semaphore::MAX_PERMITS");
        Self {
            pool: Pool::new(()),
            permits,
            fairness,
            identity: Identity::new(Kind::KeyedSemaphore),
            meter: Meter::unnamed(),
        }
    }

    /// Names the semaphore, so that it reports [metrics](crate::manual::metrics) under that name,
    /// for all keys together. Without the feature `metrics`, this does nothing.
    #[must_use]
    pub const fn named(mut self, name: &'static str) -> Self {
        self.meter.set_name(name);
        self
    }

    /// Waits for one permit. In every other way, including cancel safety, fairness and panics, this
    /// is the same as [`acquire_many`](Self::acquire_many).
    #[track_caller]
    pub fn acquire<Q>(&self, key: &Q) -> KeyedSemaphoreAcquire<'_, K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.acquire_many(key, 1)
    }

    /// Waits until `key` has `permits` free, and takes them all at once. A request for zero permits
    /// does not wait.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait loses only its place in the queue. Permits that it had been handed go to
    /// the next waiters, and a key that nobody else uses is forgotten.
    ///
    /// # Fairness
    ///
    /// The waiters for a key are served in the order of their first poll, so a large request holds
    /// up smaller ones behind it. You can choose another [`Fairness`]. No key holds up another.
    ///
    /// # Panics
    ///
    /// If `permits` is more than each key has, since the wait would never end. Also if a method of
    /// the key panics, or the wait is polled after it finished.
    #[track_caller]
    pub fn acquire_many<Q>(&self, key: &Q, permits: u32) -> KeyedSemaphoreAcquire<'_, K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        KeyedSemaphoreAcquire { wait: acquire(self, key, permits) }
    }

    /// As [`acquire`](Self::acquire), with a wait and a permit that own the `Arc`.
    #[track_caller]
    pub fn acquire_owned<Q>(self: Arc<Self>, key: &Q) -> OwnedKeyedSemaphoreAcquire<K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.acquire_many_owned(key, 1)
    }

    /// As [`acquire_many`](Self::acquire_many), with a wait and a permit that own the `Arc`. Its
    /// cancel safety, fairness and panics are the same.
    #[track_caller]
    pub fn acquire_many_owned<Q>(
        self: Arc<Self>,
        key: &Q,
        permits: u32,
    ) -> OwnedKeyedSemaphoreAcquire<K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        OwnedKeyedSemaphoreAcquire { wait: acquire(self, key, permits) }
    }

    /// As [`try_acquire_many`](Self::try_acquire_many), for one permit.
    #[track_caller]
    pub fn try_acquire<Q>(&self, key: &Q) -> Result<KeyedSemaphorePermit<'_, K>, TryAcquireError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.try_acquire_many(key, 1)
    }

    /// Takes `permits` of `key` if [`acquire_many`](Self::acquire_many) would not wait.
    ///
    /// # Errors
    ///
    /// [`NoPermits`](TryAcquireError::NoPermits), if too few are free or others are waiting.
    #[track_caller]
    pub fn try_acquire_many<Q>(
        &self,
        key: &Q,
        permits: u32,
    ) -> Result<KeyedSemaphorePermit<'_, K>, TryAcquireError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        try_acquire(self, key, permits).map(|held| KeyedSemaphorePermit {
            _permits: held.map(|it| it.borrowed(Taken::ByTrying)),
        })
    }

    /// As [`try_acquire`](Self::try_acquire), with a permit that owns the `Arc`.
    #[track_caller]
    pub fn try_acquire_owned<Q>(
        self: Arc<Self>,
        key: &Q,
    ) -> Result<OwnedKeyedSemaphorePermit<K>, TryAcquireError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.try_acquire_many_owned(key, 1)
    }

    /// As [`try_acquire_many`](Self::try_acquire_many), with a permit that owns the `Arc`.
    #[track_caller]
    pub fn try_acquire_many_owned<Q>(
        self: Arc<Self>,
        key: &Q,
        permits: u32,
    ) -> Result<OwnedKeyedSemaphorePermit<K>, TryAcquireError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        try_acquire(self, key, permits).map(|_permits| OwnedKeyedSemaphorePermit { _permits })
    }

    /// How many keys have a permit held or a wait. This visits every part of the map, so use it for
    /// monitoring and not on hot paths.
    pub fn len(&self) -> usize {
        self.keys_in_use()
    }

    /// Whether no key has a permit held or a wait.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[track_caller]
    fn attainable(&self, permits: u32) -> Request {
        let wanted = u64::from(permits);
        let each = self.permits as u64;
        assert!(wanted <= each, "a wait for {wanted} permits, when each key has only {each}");
        Request::Shared(wanted)
    }
}

#[inline(always)]
#[track_caller]
fn acquire<D, K, Q>(semaphore: D, key: &Q, permits: u32) -> Metered<Acquire<Handle<D>>>
where
    D: Deref<Target = KeyedSemaphore<K>>,
    K: Borrow<Q>,
    Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
{
    let request = semaphore.attainable(permits);
    let tally = Tally::begin(&*semaphore, permits);
    Metered::new(tally, Acquire::new(via_key(semaphore, key), request))
}

#[inline(always)]
#[track_caller]
fn try_acquire<D, K, Q>(
    semaphore: D,
    key: &Q,
    permits: u32,
) -> Result<HeldPermits<D>, TryAcquireError>
where
    D: Deref<Target = KeyedSemaphore<K>>,
    K: Borrow<Q>,
    Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
{
    let mut tally = Tally::begin(&*semaphore, permits);
    let answer = Guard::try_new(via_key(semaphore, key), Request::Shared(permits.into()));
    tally.settle(answer).map_err(|_| TryAcquireError::NoPermits)
}

impl<K> Measured for KeyedSemaphore<K> {
    #[inline]
    fn meter(&self) -> &Meter {
        &self.meter
    }

    fn size(&self) -> Size {
        Size::Permits(self.permits as i64)
    }
}

/// The semaphore of one key, which needs no meter.
pub(crate) struct KeyPermits(Synchronizer<Permits>);

impl Primitive for KeyPermits {
    type Policy = Permits;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Permits> {
        &self.0
    }
}

impl<K> Pooled for KeyedSemaphore<K> {
    type Key = K;
    type Primitive = KeyPermits;

    fn pool(&self) -> &Pool<K, KeyPermits> {
        &self.pool
    }

    fn fresh(&self) -> KeyPermits {
        let mut sync = synchronizer(self.permits, self.fairness);
        sync.serve_key(Kind::KeyedSemaphore, &self.identity);
        KeyPermits(sync)
    }
}

impl<K> fmt::Debug for KeyedSemaphore<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedSemaphore")
            .field("permits", &self.permits)
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

pin_project! {
    /// The wait returned by [`KeyedSemaphore::acquire_many`], which states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct KeyedSemaphoreAcquire<'a, K> {
        #[pin]
        wait: Metered<Acquire<Handle<&'a KeyedSemaphore<K>>>>,
    }
}

wrap_wait!(
    impl['a, K] KeyedSemaphoreAcquire<'a, K> => KeyedSemaphorePermit<'a, K>,
    |_, outcome| KeyedSemaphorePermit { _permits: granted(outcome).map(|it| it.borrowed(Taken::ByWaiting)) },
);

pin_project! {
    /// The wait returned by [`KeyedSemaphore::acquire_many_owned`].
    /// [`KeyedSemaphore::acquire_many`] states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedKeyedSemaphoreAcquire<K> {
        #[pin]
        wait: Metered<Acquire<Handle<Arc<KeyedSemaphore<K>>>>>,
    }
}

wrap_wait!(
    impl[K] OwnedKeyedSemaphoreAcquire<K> => OwnedKeyedSemaphorePermit<K>,
    |_, outcome| OwnedKeyedSemaphorePermit { _permits: granted(outcome) },
);

/// Permits of one key of a [`KeyedSemaphore`], which go back when this is dropped.
///
/// ```
/// let hosts = aqs::KeyedSemaphore::new(3);
/// let all = hosts.try_acquire_many(&7, 3).unwrap();
/// drop(all);
/// assert!(hosts.try_acquire(&7).is_ok());
/// ```
#[must_use = "the permits go back as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct KeyedSemaphorePermit<'a, K> {
    _permits: HeldPermits<&'a KeyedSemaphore<K>>,
}

/// As a [`KeyedSemaphorePermit`], but it keeps the semaphore alive by an `Arc`.
///
/// ```
/// use std::sync::Arc;
///
/// let hosts = Arc::new(aqs::KeyedSemaphore::new(1));
/// let permit = Arc::clone(&hosts).try_acquire_owned(&7).unwrap();
/// std::thread::spawn(move || drop(permit));
/// drop(hosts.acquire(&7).block());
/// ```
#[must_use = "the permits go back as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedKeyedSemaphorePermit<K> {
    _permits: HeldPermits<Arc<KeyedSemaphore<K>>>,
}

opaque_debug!(KeyedSemaphorePermit<'_, K>, OwnedKeyedSemaphorePermit<K>);
