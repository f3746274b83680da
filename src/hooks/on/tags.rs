//! The small facts about a primitive and a record, in one word, so that one load copies them all.
//!
//! ```text
//! | most: 48 | role: 2 | flags: 9 | kind: 5 |
//! ```

use super::Role;
use crate::hooks::Kind;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tags(pub(super) u64);

#[derive(Clone, Copy)]
#[repr(u64)]
pub(crate) enum Flag {
    /// It has grown, and so may grow again.
    Grown = 1 << 5,
    /// It was made with no permits.
    BeganEmpty = 1 << 6,
    /// It is a semaphore, and no permit has yet been dropped back into it.
    NoneReturned = 1 << 7,
    /// Every grant keeps something from others.
    Holds = 1 << 8,
    Leased = 1 << 9,
    Silenced = 1 << 10,
    /// The primitive's place is where it was first used, and not where it was made.
    FirstUse = 1 << 11,
    /// A permit has been used up, by `forget`.
    Consumed = 1 << 12,
    /// The record's request is shared.
    Shared = 1 << 13,
}

const KIND: u64 = 0x1f;
const _: () = assert!(Kind::ALL.len() as u64 <= KIND + 1);
const ROLE_SHIFT: u32 = 14;
const MOST_SHIFT: u32 = 16;

impl Tags {
    #[inline]
    pub(crate) const fn has(self, flag: Flag) -> bool {
        self.0 & flag as u64 != 0
    }

    #[inline]
    pub(super) const fn with(self, flag: Flag, is_set: bool) -> Self {
        Self(if is_set { self.0 | flag as u64 } else { self.0 & !(flag as u64) })
    }

    pub(crate) fn kind(self) -> Kind {
        Kind::ALL[(self.0 & KIND) as usize]
    }

    #[inline]
    pub(super) fn is(self, kind: Kind) -> bool {
        self.0 & KIND == kind as u64
    }

    #[inline]
    pub(super) const fn with_kind(self, kind: Kind) -> Self {
        Self(self.0 & !KIND | kind as u64)
            .with(Flag::Holds, holds(kind))
            .with(Flag::NoneReturned, matches!(kind, Kind::Semaphore))
    }

    pub(super) fn role(self) -> Role {
        [Role::Wait, Role::Borrowed, Role::Owned, Role::Tried][(self.0 >> ROLE_SHIFT & 3) as usize]
    }

    /// Adds a record's own facts to those of its primitive.
    #[inline]
    pub(super) fn for_record(self, role: Role, is_shared: bool) -> Self {
        Self(self.0 | (role as u64) << ROLE_SHIFT | if is_shared { Flag::Shared as u64 } else { 0 })
    }

    /// The inverse of [`for_record`](Self::for_record).
    pub(super) fn of_primitive(self) -> Self {
        Self(self.0 & !(3 << ROLE_SHIFT)).with(Flag::Shared, false)
    }

    /// The most permits, or readers, that it has had room for. It is not known of a primitive that
    /// began with none.
    pub(crate) fn most(self) -> Option<u64> {
        Some(self.0 >> MOST_SHIFT).filter(|&most| most != 0)
    }

    /// The most that can ever be out at once. It is not known of a primitive that has grown either.
    pub(crate) fn capacity(self) -> Option<u64> {
        self.most().filter(|_| !self.has(Flag::Grown))
    }

    /// Whether a semaphore's permits may stand for jobs, which are added and then used up. Those of
    /// a pool are there from the start, and come back.
    pub(crate) fn may_count_jobs(self) -> bool {
        self.has(Flag::BeganEmpty) || self.capacity().is_none() && self.has(Flag::NoneReturned)
    }

    /// A number that does not fit is as good as unlimited, and is left unknown.
    #[inline]
    pub(super) const fn with_most(self, most: u64) -> Self {
        let most = if most.leading_zeros() < MOST_SHIFT { 0 } else { most };
        Self(self.0 & ((1 << MOST_SHIFT) - 1) | most << MOST_SHIFT)
    }
}

/// Whether every grant of a `kind` keeps something from others. Passing a gate does not.
const fn holds(kind: Kind) -> bool {
    use Kind::*;
    match kind {
        Mutex | RwLock | ReentrantLock | ReentrantRwLock | OnceCell | Semaphore | Bulkhead
        | AdaptiveBulkhead | KeyedMutex | KeyedRwLock | KeyedSemaphore | Synchronizer => true,
        Barrier | CyclicBarrier | Phaser | CountDownLatch | WaitGroup | Event | SetOnce
        | Watermark | SingleFlight | RateLimiter | KeyedRateLimiter | Condition | Condvar
        | Notify | Inner => false,
    }
}
