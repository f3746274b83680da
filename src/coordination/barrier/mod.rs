//! The barrier whose parties may leave again.

mod policy;

use core::fmt;

use super::passed;
use crate::hooks::Kind;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};
use policy::{ARRIVE, LEADER, Rounds, arrived};

/// Makes a fixed number of tasks wait until all of them have arrived.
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
/// Each task that takes part is a *party*. When enough parties are waiting, they all pass, which
/// completes a *round*. The barrier is then ready for the next round.
///
/// It has the API of `tokio::sync::Barrier`, except that a dropped wait no longer counts as an
/// arrival. If a dropped wait should make the whole round fail, use a
/// [`CyclicBarrier`](crate::CyclicBarrier).
///
/// Whatever a party did before it arrived is visible to every party of that round. There is no
/// limit on the number of parties or rounds.
pub struct Barrier {
    sync: Synchronizer<Rounds>,
}

impl Barrier {
    /// A barrier that opens each time `parties` tasks are waiting. Zero counts as one, as in `std`
    /// and tokio: every wait then passes at once, as the [leader](BarrierWaitResult::is_leader).
    #[inline]
    #[track_caller]
    pub const fn new(parties: usize) -> Self {
        let parties = if parties == 0 { 1 } else { parties };
        Self { sync: Synchronizer::new(Rounds { parties }, 0).known_as(Kind::Barrier) }
    }

    /// Waits until all parties of this round have arrived. This party arrives when the wait is
    /// first polled.
    ///
    /// # Cancel safety
    ///
    /// If the wait is dropped or gives up before the round is complete, its arrival is taken back.
    /// So the barrier opens only when all parties are really waiting. A wait that gives up just as
    /// the round completes still passes. Dropping a wait after its round is complete does not
    /// affect the next round.
    ///
    /// The last party to arrive is the *leader*. The leader's wait finishes in the same poll that
    /// completes the round, so dropping a wait never leaves a round without a leader.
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
#[derive(Clone, Debug)]
pub struct BarrierWaitResult(pub(super) bool);

impl BarrierWaitResult {
    /// Whether this party was the last to arrive. Each round has exactly one such leader.
    #[inline]
    pub const fn is_leader(&self) -> bool {
        self.0
    }
}
