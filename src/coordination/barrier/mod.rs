//! The barrier whose parties may leave again.

mod policy;

use core::fmt;

use super::passed;
use crate::trace::Kind;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};
use policy::{ARRIVE, LEADER, Rounds, arrived};

/// A meeting point: each party waits until all have arrived, round after round.
///
/// ```
/// use aqs::Barrier;
///
/// static START: Barrier = Barrier::new(3);
///
/// # #[tokio::main] async fn main() {
/// let runners = [(); 3].map(|()| tokio::spawn(async { START.wait().await.is_leader() }));
/// let mut leaders = 0;
/// for runner in runners {
///     leaders += u32::from(runner.await.unwrap());
/// }
/// assert_eq!(leaders, 1);
/// # }
/// ```
///
/// It has the API of `tokio::sync::Barrier`, but a wait that is dropped takes its arrival back. To
/// have that fail the round instead, see [`CyclicBarrier`](crate::CyclicBarrier).
///
/// Whatever a party did before it arrived is visible to all of its round. There is no limit on
/// parties or on rounds.
pub struct Barrier {
    sync: Synchronizer<Rounds>,
}

impl Barrier {
    /// A barrier that trips each time `parties` are waiting. Zero counts as one, as in `std` and
    /// tokio: every wait passes at once, as leader.
    #[inline]
    #[track_caller]
    pub const fn new(parties: usize) -> Self {
        let parties = if parties == 0 { 1 } else { parties };
        Self { sync: Synchronizer::new(Rounds { parties }, 0).known_as(Kind::Barrier) }
    }

    /// Arrives, at the first poll, and waits for the rest of the round.
    ///
    /// # Cancel safety
    ///
    /// A wait that is dropped or gives up before the trip takes its arrival back, so a round trips
    /// only with all of its parties waiting. One that gives up as the round trips has passed, and
    /// one that is dropped after the trip leaves the next round alone.
    ///
    /// The leader is the last to arrive, and its wait finishes in the poll that trips the round. So
    /// no dropped wait takes the leader's flag with it.
    ///
    /// # Fairness
    ///
    /// Parties fill rounds, and are woken, in the order of their first poll.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn wait(&self) -> BarrierWait<'_> {
        BarrierWait { wait: self.sync.acquire_shared(ARRIVE) }
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier")
            .field("parties", &self.sync.policy().parties)
            .field("arrived", &arrived(self.sync.state()))
            .finish()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Barrier::wait`], which states its cancel safety, fairness and panics.
    ///
    /// ```
    /// let pair = aqs::Barrier::new(2);
    /// for _ in 0..2 {
    ///     assert!(pair.wait().timeout(std::time::Duration::ZERO).block().is_err());
    /// }
    /// ```
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct BarrierWait<'a> {
        #[pin]
        wait: Acquire<&'a Synchronizer<Rounds>>,
    }
}

wrap_wait!(
    impl['a] BarrierWait<'a> => BarrierWaitResult,
    |_, outcome| BarrierWaitResult(passed(outcome) == LEADER),
);

/// What a party learns as it passes a [`Barrier`] or a [`CyclicBarrier`](crate::CyclicBarrier).
///
/// ```
/// assert!(aqs::Barrier::new(1).wait().block().is_leader());
/// ```
#[derive(Clone, Debug)]
pub struct BarrierWaitResult(pub(super) bool);

impl BarrierWaitResult {
    /// Whether this party was the last to arrive, as exactly one of each round is.
    #[inline]
    pub const fn is_leader(&self) -> bool {
        self.0
    }
}
