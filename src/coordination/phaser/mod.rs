//! The barrier whose parties come and go.

mod error;
mod party;
mod policy;

use core::fmt;

pub use error::PhaserError;
#[cfg(feature = "alloc")]
pub use party::OwnedPhaserParty;
pub use party::PhaserParty;

use super::{arg_of, polled_after_panic};
use crate::hooks::Kind;
use crate::wait::wrap_wait;
use crate::{Acquire, Rejection, Synchronizer};
use policy::{ARRIVE, Counts, Phases, TERMINATED};

/// A barrier whose rounds, called *phases*, are numbered. Tasks can join it, leave it, and arrive
/// without waiting.
///
/// ```
/// use aqs::Phaser;
///
/// static STEPS: Phaser = Phaser::new(0);
///
/// # #[tokio::main] async fn main() -> Result<(), aqs::PhaserError> {
/// let mut me = STEPS.party()?;
/// let mut helper = STEPS.party()?;
/// tokio::spawn(async move { helper.arrive_and_wait().await }); // It leaves after one phase.
/// for phase in 1..=3 {
///     assert_eq!(me.arrive_and_wait().await?, phase);
/// }
/// assert_eq!(STEPS.parties(), 1);
/// # Ok(()) }
/// ```
///
/// Each registered task is a *party*. The phase starts at zero, and advances when there are as many
/// arrivals as parties. The phaser counts arrivals but does not know who made them, so each party
/// must arrive exactly once in each phase. Whatever a party did before it arrived is visible to
/// everyone who sees that phase end.
///
/// A [`party`](Self::party) handle leaves the phaser when it is dropped. A party that was counted by
/// [`new`](Self::new) or [`register`](Self::register) has no handle, and must deregister by itself.
///
/// Unlike Java's phaser, it does not terminate when its last party leaves. It is idle until another
/// party registers.
pub struct Phaser {
    sync: Synchronizer<Phases>,
}

impl Phaser {
    /// The most parties that can be registered: 65,535.
    pub const MAX_PARTIES: usize = u16::MAX as usize;

    /// The highest phase number, 2<sup>19</sup> − 1. The phase after it is zero again.
    ///
    /// Once a wait has been polled, it cannot miss the end of its phase, even if the numbers wrap
    /// around before it is polled again.
    pub const MAX_PHASE: u32 = policy::MAX_PHASE;

    /// A phaser in phase zero, with `parties` registered. `parties` may be zero.
    ///
    /// # Panics
    ///
    /// If `parties` is above [`MAX_PARTIES`](Self::MAX_PARTIES).
    #[track_caller]
    pub const fn new(parties: usize) -> Self {
        assert!(parties <= Self::MAX_PARTIES, "more parties than Phaser::MAX_PARTIES");
        let counts = Counts { arrived: 0, parties: parties as u16, phase: 0 };
        Self { sync: Synchronizer::new(Phases, counts.state()).known_as(Kind::Phaser) }
    }

    /// Adds one party. See [`register_many`](Self::register_many) for the result and the errors.
    pub fn register(&self) -> Result<u32, PhaserError> {
        self.register_many(1)
    }

    /// Adds `parties`, and returns the present phase. That phase cannot end until the new parties
    /// have arrived too.
    ///
    /// # Errors
    ///
    /// If the phaser is terminated, or would have over [`MAX_PARTIES`](Self::MAX_PARTIES).
    pub fn register_many(&self, parties: usize) -> Result<u32, PhaserError> {
        self.step(|counts| counts.register(parties))
    }

    /// Counts one party as arrived, without waiting. Returns the phase in which the party arrived.
    ///
    /// # Errors
    ///
    /// If the phaser is terminated, or has no parties.
    #[inline]
    pub fn arrive(&self) -> Result<u32, PhaserError> {
        self.step(Counts::arrive)
    }

    /// As [`arrive`](Self::arrive), and leaves, so that later phases do not wait for this party.
    pub fn arrive_and_deregister(&self) -> Result<u32, PhaserError> {
        self.step(Counts::deregister)
    }

    /// Waits until all parties have arrived, and returns the number of the next phase. This party
    /// arrives when the wait is first polled.
    ///
    /// # Errors
    ///
    /// If the phaser has no parties, or is terminated before the phase ends.
    ///
    /// # Cancel safety
    ///
    /// If the wait is dropped or gives up before the phase ends, its arrival is taken back, and its
    /// party stays registered. A wait that gives up just as the phase ends still passes. If the
    /// arrival should count even after a cancellation, call [`arrive`](Self::arrive) and then
    /// [`wait_for_advance`](Self::wait_for_advance).
    ///
    /// # Fairness
    ///
    /// All waiters are woken, in the order of their first poll.
    ///
    /// # Panics
    ///
    /// If the wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn arrive_and_wait(&self) -> PhaserWait<'_> {
        PhaserWait { wait: self.sync.acquire_shared(ARRIVE) }
    }

    /// Waits for `phase` to end, and returns the number of the phase that the phaser is then in.
    /// The caller need not be a party.
    ///
    /// If `phase` is not the present phase, the wait finishes at once. That is so even for a future
    /// phase, or a number above [`MAX_PHASE`](Self::MAX_PHASE). Phase numbers wrap around, so a
    /// very old number can be the present phase again, and the wait then waits for that phase to
    /// end.
    ///
    /// # Errors
    ///
    /// If the phaser is terminated in `phase`.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait affects neither the phaser nor other waiters.
    ///
    /// # Fairness and panics
    ///
    /// As for [`arrive_and_wait`](Self::arrive_and_wait).
    #[inline]
    #[track_caller]
    pub fn wait_for_advance(&self, phase: u32) -> PhaserWait<'_> {
        PhaserWait { wait: self.sync.acquire_shared(phase.into()) }
    }

    /// Stops the phaser for good. Waits for the present phase fail, and so does every later attempt
    /// to register or arrive.
    pub fn terminate(&self) {
        let _ = self.sync.update(|state| Some(state | TERMINATED));
    }

    /// Whether it has been [terminated](Self::terminate).
    pub fn is_terminated(&self) -> bool {
        self.sync.state() >= TERMINATED
    }

    /// The number of the present phase.
    pub fn phase(&self) -> u32 {
        Counts::of(self.sync.state()).phase
    }

    /// How many parties are registered.
    pub fn parties(&self) -> usize {
        Counts::of(self.sync.state()).parties.into()
    }

    /// How many parties have arrived in the present phase.
    pub fn arrived(&self) -> usize {
        Counts::of(self.sync.state()).arrived.into()
    }

    /// [`Synchronizer::update`], in terms of the counts. Returns the phase that it acted in.
    #[inline]
    fn step(
        &self,
        step: impl Fn(Counts) -> Result<Counts, PhaserError>,
    ) -> Result<u32, PhaserError> {
        let next = |state| Counts::live(state).and_then(&step);
        let (Ok(before) | Err(before)) =
            self.sync.update(|state| next(state).ok().map(Counts::state));
        next(before).map(|_| Counts::of(before).phase)
    }
}

impl Default for Phaser {
    /// A phaser with no parties.
    #[inline]
    #[track_caller]
    fn default() -> Self {
        Self::new(0)
    }
}

impl fmt::Debug for Phaser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = self.sync.state();
        let Counts { arrived, parties, phase } = Counts::of(state);
        f.debug_struct("Phaser")
            .field("phase", &phase)
            .field("parties", &parties)
            .field("arrived", &arrived)
            .field("is_terminated", &(state >= TERMINATED))
            .finish()
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Phaser::arrive_and_wait`] and [`Phaser::wait_for_advance`], which
    /// state its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct PhaserWait<'a> {
        #[pin]
        wait: Acquire<&'a Synchronizer<Phases>>,
    }
}

wrap_wait!(
    impl['a] PhaserWait<'a> => Result<u32, PhaserError>,
    |_, outcome| match outcome {
        Ok(grant) => Ok(arg_of(grant) as u32),
        Err(Rejection::Closed) => Err(PhaserError::Terminated),
        Err(Rejection::Impossible) => Err(PhaserError::NoParties),
        Err(_) => polled_after_panic(),
    },
);
