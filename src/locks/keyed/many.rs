//! Locking several keys of a `KeyedMutex`. All who do so take their keys in ascending order, so no
//! two of them can wait for each other.

use alloc::borrow::ToOwned;
use alloc::sync::Arc;
use alloc::vec::{self, Vec};
use core::borrow::Borrow;
use core::hash::Hash;
use core::mem;
use core::ops::Deref;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project_lite::pin_project;

use super::KeyedMutex;
use super::mutex::{Handle, LOCK};
use crate::hooks::{Site, Taken};
use crate::keyed::opaque_debug;
use crate::keyed::pool::via_key;
use crate::locks::granted;
use crate::wait::wrap_wait;
use crate::{Acquire, Guard, Wait};

impl<K> KeyedMutex<K> {
    /// Waits for the locks of all of `keys`. The keys may come in any order, and may repeat.
    ///
    /// ```
    /// use aqs::KeyedMutex;
    ///
    /// async fn transfer(accounts: &KeyedMutex<u64>, from: u64, to: u64) {
    ///     let _both = accounts.lock_many([&from, &to]).await;
    ///     assert!(accounts.try_lock(&from).is_err() && accounts.try_lock(&to).is_err());
    /// }
    ///
    /// # #[tokio::main] async fn main() {
    /// let accounts = KeyedMutex::new();
    /// tokio::join!(transfer(&accounts, 1, 2), transfer(&accounts, 2, 1), transfer(&accounts, 1, 1));
    /// # }
    /// ```
    ///
    /// Calls of this method never deadlock with each other, provided that the callers hold no key of
    /// this mutex when they call.
    ///
    /// # Cancel safety
    ///
    /// A wait that is dropped or gives up holds none of the keys.
    ///
    /// # Fairness
    ///
    /// The wait takes the keys one at a time, in ascending order, and queues for each key as
    /// [`lock`](Self::lock) does. It holds the lower keys while it waits for a higher key.
    ///
    /// # Panics
    ///
    /// If a method of a key panics, or the wait is polled after it finished.
    #[track_caller]
    pub fn lock_many<'k, Q>(
        &self,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> KeyedMutexLockMany<'_, K>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ToOwned<Owned = K> + ?Sized + 'k,
    {
        KeyedMutexLockMany { wait: LockEach::new(self, keys) }
    }

    /// As [`lock_many`](Self::lock_many), with a wait and a guard that own the `Arc`. Its cancel
    /// safety, fairness and panics are the same.
    #[track_caller]
    pub fn lock_many_owned<'k, Q>(
        self: Arc<Self>,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> OwnedKeyedMutexLockMany<K>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ToOwned<Owned = K> + ?Sized + 'k,
    {
        OwnedKeyedMutexLockMany { wait: LockEach::new(self, keys) }
    }
}

pin_project! {
    /// Acquires each of some handles in turn.
    struct LockEach<H>
    where
        H: crate::Handle,
    {
        #[pin]
        current: Option<Acquire<H>>,
        remaining: vec::IntoIter<H>,
        // `None` once the wait is over.
        held: Option<Vec<Guard<H>>>,
        site: Site,
    }
}

impl<D: Deref<Target = KeyedMutex<K>> + Clone, K> LockEach<Handle<D>> {
    #[track_caller]
    fn new<'k, Q>(mutex: D, keys: impl IntoIterator<Item = &'k Q>) -> Self
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ToOwned<Owned = K> + ?Sized + 'k,
    {
        let mut keys = Vec::from_iter(keys);
        keys.sort_unstable();
        keys.dedup();
        let handles = Vec::from_iter(keys.into_iter().map(|key| via_key(mutex.clone(), key)));
        let held = Some(Vec::with_capacity(handles.len()));
        Self { current: None, remaining: handles.into_iter(), held, site: Site::caller() }
    }
}

impl<H: crate::Handle> LockEach<H> {
    /// Polls each wait in turn, in one of its two ways. It gives up all if `step` gives one up.
    fn poll_each(
        self: Pin<&mut Self>,
        mut step: impl FnMut(Pin<&mut Acquire<H>>) -> Poll<Result<Guard<H>, ()>>,
    ) -> Poll<Result<Vec<Guard<H>>, ()>> {
        let mut this = self.project();
        let held = this.held.as_mut().expect("a wait was polled after it had finished");
        let ending = loop {
            if let Some(current) = this.current.as_mut().as_pin_mut() {
                match ready!(step(current)) {
                    Ok(hold) => held.push(hold),
                    Err(()) => break Err(()),
                }
            }
            let Some(next) = this.remaining.next() else { break Ok(mem::take(held)) };
            this.current.set(Some(Acquire::at(*this.site, next, LOCK)));
        };
        drop(mem::take(this.remaining));
        drop(this.held.take());
        Poll::Ready(ending)
    }
}

impl<H: crate::Handle> Future for LockEach<H> {
    type Output = Vec<Guard<H>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let ending = ready!(self.poll_each(|wait| wait.poll(cx).map(granted).map(Ok)));
        Poll::Ready(ending.expect("only giving up ends without the locks"))
    }
}

impl<H: crate::Handle> Wait for LockEach<H> {
    type Kept = ();

    fn poll_give_up(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<Self::Output, ()>> {
        self.poll_each(|wait| wait.poll_give_up(cx).map_ok(granted))
    }
}

impl<H: crate::Handle> FusedFuture for LockEach<H> {
    fn is_terminated(&self) -> bool {
        self.held.is_none()
    }
}

pin_project! {
    /// The wait returned by [`KeyedMutex::lock_many`], which states its cancel safety, fairness and
    /// panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct KeyedMutexLockMany<'a, K> {
        #[pin]
        wait: LockEach<Handle<&'a KeyedMutex<K>>>,
    }
}

wrap_wait!(
    impl['a, K] KeyedMutexLockMany<'a, K> => KeyedMutexManyGuard<'a, K>,
    |_, holds| KeyedMutexManyGuard { _holds: holds.into_iter().map(|it| it.borrowed(Taken::ByWaiting)).collect() },
);

pin_project! {
    /// The wait returned by [`KeyedMutex::lock_many_owned`]. [`KeyedMutex::lock_many`] states its
    /// cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct OwnedKeyedMutexLockMany<K> {
        #[pin]
        wait: LockEach<Handle<Arc<KeyedMutex<K>>>>,
    }
}

wrap_wait!(
    impl[K] OwnedKeyedMutexLockMany<K> => OwnedKeyedMutexManyGuard<K>,
    |_, holds| OwnedKeyedMutexManyGuard { _holds: holds },
);

/// The locks from [`KeyedMutex::lock_many`], which are all released when this is dropped.
#[must_use = "the keys are unlocked as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct KeyedMutexManyGuard<'a, K> {
    _holds: Vec<Guard<Handle<&'a KeyedMutex<K>>>>,
}

/// As a [`KeyedMutexManyGuard`], but it keeps the mutex alive by an `Arc`.
#[must_use = "the keys are unlocked as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedKeyedMutexManyGuard<K> {
    _holds: Vec<Guard<Handle<Arc<KeyedMutex<K>>>>>,
}

opaque_debug!(KeyedMutexManyGuard<'_, K>, OwnedKeyedMutexManyGuard<K>);
