//! The barrier whose parties pass or fail together.

mod policy;
mod wait;

use core::fmt;

pub use wait::CyclicBarrierWait;

use crate::Synchronizer;
use crate::hooks::Kind;
use policy::Breakable;

/// A barrier at which all tasks pass or all fail. It can run an action before they pass.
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
/// Each task that takes part is a *party*. When enough parties are waiting, the *round* is full:
/// the action runs, the parties pass, and the next round begins.
///
/// A party that stops waiting before its round is full *breaks* the barrier. The other parties then
/// fail at once instead of waiting for it. Every later wait fails too, until a
/// [`reset`](Self::reset).
///
/// Whatever a party did before it arrived is visible to the action and to every party of that
/// round. Whatever the action did is visible to those parties too. There is no limit on the number
/// of parties or rounds.
pub struct CyclicBarrier<A = fn()> {
    sync: Synchronizer<Breakable>,
    action: A,
}

impl CyclicBarrier {
    /// A barrier that opens each time `parties` tasks are waiting.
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
    /// The last party to arrive runs the action inside its poll, before any party of that round
    /// passes. Two runs of the action never overlap. If the action panics, the last party gets the
    /// panic, and the barrier breaks. The action may call the barrier's methods, but it deadlocks
    /// if it blocks on a wait of this barrier.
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

    /// Waits until all parties of this round have arrived and the action has run. This party
    /// arrives when the wait is first polled.
    ///
    /// # Errors
    ///
    /// If the barrier is already broken, if it breaks or is reset before the round is full, or if
    /// the action panics in another party.
    ///
    /// # Cancel safety
    ///
    /// If the wait is dropped or gives up after it has arrived, and the round is not full yet, the
    /// barrier breaks. Once the round is full, dropping the wait changes nothing, and a wait that
    /// gives up still waits for the action and then passes.
    ///
    /// The last party to arrive is the *leader*. The leader's wait finishes in the same poll that
    /// fills the round.
    ///
    /// # Fairness
    ///
    /// Parties fill rounds, and are woken, in the order of their first poll. The exception is an
    /// extra party that comes while the action is running. That party is woken when the action
    /// ends, even if its timeout passed earlier, and it arrives at its next poll.
    ///
    /// # Panics
    ///
    /// If the action panics, or the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn wait(&self) -> CyclicBarrierWait<'_, A> {
        CyclicBarrierWait::new(self)
    }
}

impl<A> CyclicBarrier<A> {
    /// Fails every waiter and starts a new round, in one step. A broken barrier works again after
    /// this.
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
