//! The identity that a task lacks.

#[cfg(not(feature = "portable-atomic"))]
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

#[cfg(feature = "portable-atomic")]
use portable_atomic::AtomicU64;

/// Who holds a reentrant lock: what a thread is to Java's.
///
/// ```
/// use aqs::{Owner, ReentrantLock};
///
/// let lock = ReentrantLock::new(());
/// let (mut me, mut you) = (Owner::new(), Owner::new());
/// let _outer = lock.try_lock(&mut me).unwrap();
/// assert!(lock.try_lock(&mut me).is_ok());
/// assert!(lock.try_lock(&mut you).is_err());
/// ```
///
/// A task has no identity of its own, and one task can run many futures at once. So make an owner
/// for each line of work, and pass it down to whatever may lock again. It serves any number of
/// locks. A wait borrows it mutably, so it waits for one thing at a time; a guard does not.
///
/// It cannot be cloned, and no later owner ever has its identity. Dropping it releases nothing.
#[derive(Debug)]
pub struct Owner {
    pub(super) id: OwnerId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OwnerId(u64);

impl Owner {
    /// An owner that holds nothing.
    pub fn new() -> Self {
        // At one a nanosecond, it would take five centuries to wrap.
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self { id: OwnerId(NEXT.fetch_add(1, Relaxed)) }
    }
}

impl Default for Owner {
    fn default() -> Self {
        Self::new()
    }
}
