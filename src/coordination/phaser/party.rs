//! A party that leaves the phaser when it is dropped.

#[cfg(feature = "alloc")]
use alloc::sync::Arc;

use super::{Phaser, PhaserError, PhaserWait};

impl Phaser {
    /// Adds one party, which leaves again when the returned handle is dropped. So a task that
    /// returns early, panics or is aborted does not keep the others waiting.
    ///
    /// Make every party before you start their tasks, or the first task may go through its phases
    /// alone.
    ///
    /// # Errors
    ///
    /// Those of [`register_many`](Self::register_many).
    pub fn party(&self) -> Result<PhaserParty<'_>, PhaserError> {
        self.register().map(|_| PhaserParty(self))
    }

    /// As [`party`](Self::party), with a handle that owns the `Arc`.
    #[cfg(feature = "alloc")]
    pub fn party_owned(self: Arc<Self>) -> Result<OwnedPhaserParty, PhaserError> {
        self.register().map(|_| OwnedPhaserParty(self))
    }

    /// A handle's wait borrows the handle, so the party has no arrival in the present phase.
    fn drop_party(&self) {
        // This fails only if the phaser is terminated, and nobody then waits for the party.
        let _ = self.arrive_and_deregister();
    }
}

/// One party of a [`Phaser`], made by [`Phaser::party`]. Dropping it deregisters the party.
#[derive(Debug)]
#[must_use = "the party leaves as soon as this is dropped"]
pub struct PhaserParty<'a>(&'a Phaser);

impl<'a> PhaserParty<'a> {
    /// As [`Phaser::arrive_and_wait`], with the same errors, cancel safety, fairness and panics.
    #[inline]
    #[track_caller]
    pub fn arrive_and_wait(&mut self) -> PhaserWait<'_> {
        self.0.arrive_and_wait()
    }

    /// The phaser that the party belongs to. An arrival that you make on the phaser itself is not
    /// this party's, so the party still arrives when it is dropped.
    pub fn phaser(&self) -> &'a Phaser {
        self.0
    }
}

impl Drop for PhaserParty<'_> {
    fn drop(&mut self) {
        self.0.drop_party();
    }
}

/// A [`PhaserParty`] that owns an `Arc` of its phaser, made by [`Phaser::party_owned`].
#[cfg(feature = "alloc")]
#[derive(Debug)]
#[must_use = "the party leaves as soon as this is dropped"]
pub struct OwnedPhaserParty(Arc<Phaser>);

#[cfg(feature = "alloc")]
impl OwnedPhaserParty {
    /// As [`Phaser::arrive_and_wait`], with the same errors, cancel safety, fairness and panics.
    #[inline]
    #[track_caller]
    pub fn arrive_and_wait(&mut self) -> PhaserWait<'_> {
        self.0.arrive_and_wait()
    }

    /// The phaser that the party belongs to. An arrival that you make on the phaser itself is not
    /// this party's, so the party still arrives when it is dropped.
    pub fn phaser(&self) -> &Arc<Phaser> {
        &self.0
    }
}

#[cfg(feature = "alloc")]
impl Drop for OwnedPhaserParty {
    fn drop(&mut self) {
        self.0.drop_party();
    }
}
