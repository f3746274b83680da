//! The barrier whose parties pass or fail together.

mod policy;
mod wait;

use core::fmt;

pub use wait::CyclicBarrierWait;

use crate::Synchronizer;
use crate::trace::Kind;
use policy::Breakable;

/// A meeting point whose parties pass or fail together, with an optional action for each round.
///
/// ```
/// use aqs::CyclicBarrier;
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
///
/// let steps = AtomicU32::new(0);
/// let barrier = CyclicBarrier::with_action(2, || _ = steps.fetch_add(1, Relaxed));
/// let worker = || {
///     for step in 1..=3 {
///         barrier.wait().block().unwrap();
///         assert_eq!(steps.load(Relaxed), step);
///     }
/// };
/// std::thread::scope(|scope| {
///     scope.spawn(worker);
///     worker();
/// });
/// ```
///
/// A party that leaves early *breaks* the barrier: the others fail at once instead of waiting for
/// it, and so does every later wait until a [`reset`](Self::reset).
///
/// Whatever a party did before it arrived is visible to the action, and with what the action did,
/// to all of its round. There is no limit on parties or on rounds.
pub struct CyclicBarrier<A = fn()> {
    sync: Synchronizer<Breakable>,
    action: A,
}

impl CyclicBarrier {
    /// A barrier that trips each time `parties` are waiting.
    ///
    /// # Panics
    ///
    /// If `parties` is zero.
    #[track_caller]
    pub const fn new(parties: usize) -> Self {
        Self::with_action(parties, || ())
    }
}

impl<A: Fn()> CyclicBarrier<A> {
    /// As [`new`](CyclicBarrier::new), and runs `action` once in each round that fills.
    ///
    /// The last party to arrive runs it, within its poll, before any of the round goes on. Two runs
    /// never overlap. If the action panics, the panic goes to that party and the barrier breaks. It
    /// may use the barrier, but deadlocks if it blocks on it.
    ///
    /// # Panics
    ///
    /// If `parties` is zero.
    #[track_caller]
    pub const fn with_action(parties: usize, action: A) -> Self {
        assert!(parties > 0, "a CyclicBarrier needs at least one party");
        Self {
            sync: Synchronizer::new(Breakable { parties }, 0).known_as(Kind::CyclicBarrier),
            action,
        }
    }

    /// Arrives, at the first poll, and waits for the rest of the round and for its action.
    ///
    /// # Errors
    ///
    /// If the barrier is broken, or if it breaks or is reset before the round is over.
    ///
    /// # Cancel safety
    ///
    /// A wait that is dropped or gives up after it has arrived, and before the round is full, breaks
    /// the barrier. Once the round is full, dropping it changes nothing, and giving up waits for the
    /// action and then passes. The leader's wait finishes in the poll that fills the round.
    ///
    /// # Fairness
    ///
    /// Parties fill rounds, and are woken, in the order of their first poll. The exception is a
    /// surplus party that comes while an action runs: it is woken when the action ends, even if its
    /// time is up by then, and arrives at its next poll.
    ///
    /// # Panics
    ///
    /// If the action does, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn wait(&self) -> CyclicBarrierWait<'_, A> {
        CyclicBarrierWait::new(self)
    }
}

impl<A> CyclicBarrier<A> {
    /// Fails all who are waiting, and starts a new round that is not broken, in one step.
    ///
    /// A round that is full is left to finish, so this does nothing while the action runs.
    pub fn reset(&self) {
        let _ = self.sync.update(policy::reset);
    }

    /// Whether the barrier has broken since it was last [reset](Self::reset).
    pub fn is_broken(&self) -> bool {
        policy::is_broken(self.sync.state())
    }

    /// How many parties make a round.
    pub const fn parties(&self) -> usize {
        self.sync.policy().parties
    }

    /// How many parties are waiting for the round to fill.
    pub fn arrived(&self) -> usize {
        policy::arrived(self.sync.state()) as usize
    }
}

impl<A> fmt::Debug for CyclicBarrier<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CyclicBarrier")
            .field("parties", &self.parties())
            .field("arrived", &self.arrived())
            .field("is_broken", &self.is_broken())
            .finish_non_exhaustive()
    }
}

/// The error of a wait on a [`CyclicBarrier`] whose round failed.
///
/// ```
/// let pair = aqs::CyclicBarrier::new(2);
/// assert!(pair.wait().timeout(std::time::Duration::ZERO).block().is_err());
/// let error = pair.wait().block().unwrap_err();
/// assert_eq!(error.to_string(), "the barrier was broken or reset");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BrokenBarrierError(());

impl fmt::Display for BrokenBarrierError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the barrier was broken or reset")
    }
}

impl core::error::Error for BrokenBarrierError {}
