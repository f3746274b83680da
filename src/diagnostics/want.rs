//! A request in its primitive's own terms.

use core::fmt;

use crate::hooks::Kind;
use crate::locks::rwlock::policy::{READ, UPGRADABLE, UPGRADE};
use crate::policy::Request;

/// What a [`Party`](super::Party) holds or waits for.
///
/// ```
/// use aqs::diagnostics::{Want, snapshot};
///
/// let pool = aqs::Semaphore::new(8);
/// let _three = pool.try_acquire_many(3).unwrap();
/// assert_eq!(snapshot().primitives()[0].holders()[0].want(), Want::Permits(3));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Want {
    /// A mutex, or a reentrant lock that has no readers.
    Lock,
    /// A read of a read-write lock.
    Read,
    /// A read that may become a write.
    UpgradableRead,
    /// The step from such a read to a write.
    Upgrade,
    /// A write of a read-write lock.
    Write,
    /// The turn to run a cell's initialiser.
    Init,
    /// So many permits of a semaphore, or one of a bulkhead.
    Permits(u64),
    /// So many tokens of a rate limiter.
    Tokens(u64),
    /// A ticket of a wait group.
    Ticket,
    /// A notification.
    Notification,
    /// The opening of a latch, a barrier or the like.
    Opening,
    /// This level of a watermark.
    Level(u64),
    /// The result of a `SingleFlight`'s work.
    Result,
    /// What was asked of a policy of your own.
    Request(Request),
}

impl Want {
    pub(super) fn of(kind: Kind, request: Request) -> Self {
        use Kind::*;
        match (kind, request) {
            (Mutex | KeyedMutex | ReentrantLock, _) => Self::Lock,
            (RwLock | ReentrantRwLock | KeyedRwLock, READ) => Self::Read,
            (RwLock | ReentrantRwLock | KeyedRwLock, UPGRADABLE) => Self::UpgradableRead,
            (RwLock | ReentrantRwLock | KeyedRwLock, UPGRADE) => Self::Upgrade,
            (RwLock | ReentrantRwLock | KeyedRwLock, _) => Self::Write,
            (OnceCell, _) => Self::Init,
            (Semaphore | KeyedSemaphore, _) => Self::Permits(request.arg()),
            (Bulkhead | AdaptiveBulkhead, _) => Self::Permits(1),
            (RateLimiter | KeyedRateLimiter, _) => Self::Tokens(request.arg()),
            (WaitGroup, Request::Exclusive(_)) => Self::Ticket,
            (Condition | Condvar | Notify, _) => Self::Notification,
            (Barrier | CyclicBarrier | Phaser, _) => Self::Opening,
            (CountDownLatch | WaitGroup | Event | SetOnce, _) => Self::Opening,
            (Watermark, _) => Self::Level(request.arg()),
            (SingleFlight, _) => Self::Result,
            (Synchronizer | Inner, _) => Self::Request(request),
        }
    }

    /// How much of a primitive's capacity it uses.
    pub(super) fn weight(self) -> u64 {
        match self {
            Self::Permits(permits) => permits,
            // Waiting for a group's jobs to end is its purpose.
            Self::Ticket => 0,
            _ => 1,
        }
    }
}

impl fmt::Display for Want {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Lock => "the lock",
            Self::Read => "a read",
            Self::UpgradableRead => "an upgradable read",
            Self::Upgrade => "an upgrade",
            Self::Write => "a write",
            Self::Init => "the turn to initialise",
            Self::Permits(1) => "1 permit",
            Self::Permits(permits) => return write!(f, "{permits} permits"),
            Self::Tokens(1) => "1 token",
            Self::Tokens(tokens) => return write!(f, "{tokens} tokens"),
            Self::Ticket => "a ticket",
            Self::Notification => "a notification",
            Self::Opening => "the opening",
            Self::Level(level) => return write!(f, "level {level}"),
            Self::Result => "the result",
            Self::Request(request) => return write!(f, "{request:?}"),
        })
    }
}
