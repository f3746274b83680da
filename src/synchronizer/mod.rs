//! The safe framework over the queue. Every primitive is written against this and nothing lower.

mod acquire;
mod condition;
mod condition_wait;
mod guard;
mod handle;
mod listen;
#[cfg(feature = "std")]
pub(crate) mod turn;
mod via;

#[cfg(feature = "alloc")]
use alloc::{sync::Arc, vec::Vec};
use core::fmt;

pub use acquire::Acquire;
pub use condition::Condition;
pub use condition_wait::ConditionWait;
pub use guard::{Guard, Refusal};
pub use handle::Handle;
pub use listen::Listen;
pub(crate) use via::{Primitive, Via};

use crate::hooks::{Identity, Kind};
use crate::policy::{self, Fairness, Policy, Request};
use crate::queue::{Hold, Queue};

/// The base for a lock or limit of your own. It has a number called the *state*, a [`Policy`] whose
/// rules give the state its meaning, and a queue of waiters.
///
/// This is Java's `AbstractQueuedSynchronizer`. You write the rules, and the synchronizer supplies
/// the atomics, the queue, fairness, cancellation and timeouts.
///
/// ```
/// use aqs::{Policy, Request, Synchronizer, Verdict};
///
/// /// A latch: the state counts down, and everyone passes at zero.
/// struct Latch;
///
/// impl Policy for Latch {
///     fn try_acquire(&self, count: u64, _: Request) -> Verdict {
///         if count == 0 { Verdict::grant(0) } else { Verdict::wait() }
///     }
///
///     fn release(&self, count: u64, _: Request) -> u64 {
///         count // Passing took nothing.
///     }
/// }
///
/// let ready = Synchronizer::new(Latch, 2);
/// std::thread::scope(|scope| {
///     for _ in 0..2 {
///         scope.spawn(|| ready.update(|count| count.checked_sub(1)));
///     }
///     assert!(ready.acquire_shared(1).block().is_ok());
/// });
/// ```
///
/// Whatever a thread did before a release or an update is visible to whoever is granted after it.
pub struct Synchronizer<P> {
    queue: Queue<P>,
}

impl<P> Synchronizer<P> {
    /// The largest state: 2<sup>52</sup> − 1, for any policy. Write `Synchronizer::<P>::MAX_STATE`.
    pub const MAX_STATE: u64 = policy::MAX_STATE;

    /// A [`Fifo`](Fairness::Fifo) synchronizer that starts in `state`.
    ///
    /// # Panics
    ///
    /// If `state` is above [`MAX_STATE`](Self::MAX_STATE).
    #[track_caller]
    pub const fn new(policy: P, state: u64) -> Self {
        Self::with_fairness(policy, state, Fairness::Fifo)
    }

    /// As [`new`](Self::new), with a choice of [`Fairness`].
    #[track_caller]
    pub const fn with_fairness(policy: P, state: u64, fairness: Fairness) -> Self {
        Self { queue: Queue::new(policy, state, fairness) }
    }

    /// Has diagnostics know it as a `kind`.
    #[inline]
    pub(crate) const fn known_as(mut self, kind: Kind) -> Self {
        self.queue.identity.set_kind(kind);
        self
    }

    /// Tells diagnostics how many permits, or readers, can be out at once.
    #[inline]
    pub(crate) const fn admitting(mut self, most: u64) -> Self {
        self.queue.identity.set_capacity(most);
        self
    }

    /// Has diagnostics know it as one key of a `kind` whose identity is `family`.
    #[cfg(feature = "keyed")]
    #[inline]
    pub(crate) fn serve_key(&mut self, kind: Kind, family: &Identity) {
        self.queue.identity.set_kind(kind);
        self.queue.identity.inherit(family);
    }

    #[inline]
    pub(crate) const fn identity(&self) -> &Identity {
        &self.queue.identity
    }

    /// The policy that it was made with.
    pub const fn policy(&self) -> &P {
        self.queue.policy()
    }

    /// The state, which may have changed by the time it is used.
    #[inline]
    pub fn state(&self) -> u64 {
        self.queue.state()
    }

    /// Whether anyone is waiting. This costs one atomic load. The answer may be out of date while
    /// another thread is serving the queue.
    #[inline]
    pub fn has_waiters(&self) -> bool {
        self.queue.has_waiters()
    }
}

impl<P: Policy> Synchronizer<P> {
    /// Waits for a grant of [`Request::Exclusive`]`(arg)`.
    ///
    /// [`Acquire`] states the cancel safety, fairness and panics.
    #[inline]
    #[track_caller]
    pub fn acquire(&self, arg: u64) -> Acquire<&Self> {
        Acquire::new(self, Request::Exclusive(arg))
    }

    /// As [`acquire`](Self::acquire), for [`Request::Shared`]`(arg)`.
    #[inline]
    #[track_caller]
    pub fn acquire_shared(&self, arg: u64) -> Acquire<&Self> {
        Acquire::new(self, Request::Shared(arg))
    }

    /// Takes a grant of [`Request::Exclusive`]`(arg)`, if [`acquire`](Self::acquire) would not wait.
    ///
    /// # Errors
    ///
    /// See [`Guard::try_new`].
    #[inline]
    #[track_caller]
    pub fn try_acquire(&self, arg: u64) -> Result<Guard<&Self>, Refusal> {
        Guard::try_new(self, Request::Exclusive(arg))
    }

    /// As [`try_acquire`](Self::try_acquire), for [`Request::Shared`]`(arg)`.
    #[inline]
    #[track_caller]
    pub fn try_acquire_shared(&self, arg: u64) -> Result<Guard<&Self>, Refusal> {
        Guard::try_new(self, Request::Shared(arg))
    }

    /// Releases an exclusive hold that has no guard, such as one kept by [`Guard::forget`].
    ///
    /// # Panics
    ///
    /// If the policy panics, or returns a state above [`MAX_STATE`](Self::MAX_STATE).
    #[inline]
    pub fn release(&self, arg: u64) {
        self.queue.release(Hold::new(Request::Exclusive(arg)));
    }

    /// As [`release`](Self::release), for a shared hold.
    #[inline]
    pub fn release_shared(&self, arg: u64) {
        self.queue.release(Hold::new(Request::Shared(arg)));
    }

    /// Sets the state to what `change` returns, and serves the waiters that can then proceed.
    ///
    /// Waiters see every update: all who can proceed in one state are served before the next update
    /// is applied. Like a policy's rule, `change` may run more than once. It must be quick, and
    /// must not use this synchronizer.
    ///
    /// Returns `Ok` with the previous state. If `change` returns `None`, nothing changes, and the
    /// result is `Err` with the state that `change` saw.
    ///
    /// # Panics
    ///
    /// If the new state is above [`MAX_STATE`](Self::MAX_STATE). The state is then unchanged.
    #[inline]
    pub fn update(&self, change: impl FnMut(u64) -> Option<u64>) -> Result<u64, u64> {
        self.queue.update(change)
    }

    /// How many waiters are in the queue. This walks the queue, so use it for monitoring and not on
    /// hot paths.
    pub fn queue_len(&self) -> usize {
        self.queue.len()
    }
}

#[cfg(feature = "alloc")]
impl<P: Policy> Synchronizer<P> {
    /// As [`acquire`](Self::acquire), with a wait and a guard that own the `Arc`.
    #[inline]
    #[track_caller]
    pub fn acquire_owned(self: Arc<Self>, arg: u64) -> Acquire<Arc<Self>> {
        Acquire::new(self, Request::Exclusive(arg))
    }

    /// As [`acquire_shared`](Self::acquire_shared), with a wait and a guard that own the `Arc`.
    #[inline]
    #[track_caller]
    pub fn acquire_shared_owned(self: Arc<Self>, arg: u64) -> Acquire<Arc<Self>> {
        Acquire::new(self, Request::Shared(arg))
    }

    /// As [`try_acquire`](Self::try_acquire), with a guard that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_acquire_owned(self: Arc<Self>, arg: u64) -> Result<Guard<Arc<Self>>, Refusal> {
        Guard::try_new(self, Request::Exclusive(arg))
    }

    /// As [`try_acquire_shared`](Self::try_acquire_shared), with a guard that owns the `Arc`.
    #[inline]
    #[track_caller]
    pub fn try_acquire_shared_owned(
        self: Arc<Self>,
        arg: u64,
    ) -> Result<Guard<Arc<Self>>, Refusal> {
        Guard::try_new(self, Request::Shared(arg))
    }

    /// A snapshot of the waiting requests, first to last.
    pub fn waiting_requests(&self) -> Vec<Request> {
        let mut requests = Vec::new();
        self.queue.for_each_waiter(|request| requests.push(request));
        requests
    }
}

impl<P> fmt::Debug for Synchronizer<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Synchronizer")
            .field("state", &self.state())
            .field("has_waiters", &self.has_waiters())
            .field("fairness", &self.queue.fairness())
            .finish_non_exhaustive()
    }
}
