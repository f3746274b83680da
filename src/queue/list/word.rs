//! The policy's state and the queue's flags, in one atomic word.
//!
//! | Bits | Field | Meaning |
//! | --- | --- | --- |
//! | 0..52 | state | whatever the policy says |
//! | 52 | `BUSY` | the queue has an owner |
//! | 53 | `QUEUED` | there are waiters, so newcomers queue and releases dispatch |
//! | 54 | `PROPAGATE` | the owner must dispatch before it closes, as when a node has joined meanwhile. See also `sweep.rs` |
//! | 55 | `RETRYING` | the first waiter is awake, and `fairness.rs` may spare a dispatch |
//! | 56..64 | overtakes | how often the first waiter has been barged past |
//!
//! Every write is a read-modify-write, so all changes to the state and the flags fall in one order
//! and nothing needs `SeqCst`.

use core::hint::spin_loop;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::policy::{Fairness, MAX_STATE};
use crate::shim::{AtomicU64, const_outside_loom};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Word(u64);

const OVERTAKES_SHIFT: u32 = 56;
const _: () = assert!(Fairness::MAX_OVERTAKES < 1 << (u64::BITS - OVERTAKES_SHIFT));

impl Word {
    pub const BUSY: u64 = 1 << 52;
    pub const QUEUED: u64 = 1 << 53;
    pub const PROPAGATE: u64 = 1 << 54;
    pub const RETRYING: u64 = 1 << 55;
    pub const OVERTAKES: u64 = u64::MAX << OVERTAKES_SHIFT;

    /// The word of a queue that nobody waits in or owns. `state` must be in range.
    #[inline]
    pub const fn quiet(state: u64) -> Self {
        Self(state)
    }

    #[inline]
    pub const fn is_quiet(self) -> bool {
        self.0 <= MAX_STATE
    }

    #[inline]
    pub const fn state(self) -> u64 {
        self.0 & MAX_STATE
    }

    /// `state` must be in range.
    #[inline]
    pub const fn with_state(self, state: u64) -> Self {
        self.without(MAX_STATE).with(state)
    }

    /// Whether any of `flags` is set.
    #[inline]
    pub const fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    pub const fn with(self, flags: u64) -> Self {
        Self(self.0 | flags)
    }

    #[inline]
    pub const fn without(self, flags: u64) -> Self {
        Self(self.0 & !flags)
    }

    #[inline]
    pub const fn overtakes(self) -> u32 {
        (self.0 >> OVERTAKES_SHIFT) as u32
    }

    #[inline]
    pub const fn overtaken(self) -> Self {
        Self(self.0 + (1 << OVERTAKES_SHIFT))
    }

    /// What an owner leaves in place of this word.
    #[inline]
    pub const fn closed(self, has_waiters: bool) -> Self {
        match has_waiters {
            true => self.without(Self::BUSY | Self::PROPAGATE | Self::RETRYING).with(Self::QUEUED),
            false => Self::quiet(self.state()),
        }
    }

    /// Whether there are waiters, and no owner to see a change.
    #[inline]
    pub const fn is_unattended(self) -> bool {
        self.has(Self::QUEUED) && !self.has(Self::BUSY)
    }
}

/// About as long as a cache line takes to go to another core and back.
const PAUSES_AFTER_LOST_RACE: u32 = 8;

pub struct AtomicWord(AtomicU64);

impl AtomicWord {
    const_outside_loom! {
        pub const fn new(state: u64) -> Self {
            Self(AtomicU64::new(state))
        }
    }

    /// Acquires, since a grant that changes nothing rests on this load alone.
    #[inline]
    pub fn load(&self) -> Word {
        Word(self.0.load(Acquire))
    }

    /// Success carries both the guarded data and the queue from one holder to the next. Failure
    /// serves as a [`load`](Self::load).
    #[inline]
    pub fn compare_exchange(&self, current: Word, next: Word) -> Result<(), Word> {
        self.0.compare_exchange(current.0, next.0, AcqRel, Acquire).map(drop).map_err(Word)
    }

    /// The word to try again from, after a CAS found `actual`.
    ///
    /// With no waiters, the race was with threads that take and give back at full speed. Standing
    /// back for a moment lets them finish on a cache line that would otherwise move at every step.
    #[cold]
    pub fn after_lost_race(&self, actual: Word) -> Word {
        if !actual.is_quiet() {
            return actual;
        }
        (0..PAUSES_AFTER_LOST_RACE).for_each(|_| spin_loop());
        self.load()
    }

    /// Adds `flags`, for the queue's owner. Relaxed, since it publishes nothing and reads nothing.
    pub fn set(&self, flags: u64) {
        self.0.fetch_or(flags, Relaxed);
    }

    /// Sets `BUSY`, and returns whether this call did so.
    #[inline]
    pub fn try_take(&self) -> bool {
        !Word(self.0.fetch_or(Word::BUSY, Acquire)).has(Word::BUSY)
    }
}
