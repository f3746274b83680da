//! Locks, which guard a value.

mod access;
mod condvar;
#[cfg(feature = "keyed")]
mod keyed;
mod mutex;
mod reentrant;
pub(crate) mod rwlock;

use core::fmt;

pub use condvar::*;
#[cfg(feature = "keyed")]
pub use keyed::*;
pub use mutex::*;
pub use reentrant::*;
pub use rwlock::*;

use crate::{Guard, Handle, Rejection, Request};

/// The error of a `try_` method that found the lock taken, or others waiting for it.
///
/// ```
/// let mutex = aqs::Mutex::new(());
/// let guard = mutex.try_lock().unwrap();
/// assert_eq!(mutex.try_lock().unwrap_err().to_string(), "operation would block");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TryLockError(());

impl fmt::Display for TryLockError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("operation would block")
    }
}

impl core::error::Error for TryLockError {}

#[inline]
#[track_caller]
pub(crate) fn try_hold<H: Handle>(lock: H, request: Request) -> Result<Guard<H>, TryLockError> {
    Guard::try_new(lock, request).map_err(|_| TryLockError(()))
}

/// Unwraps the outcome of a wait on a lock, whose policy neither rejects nor panics.
#[inline]
pub(crate) fn granted<G>(outcome: Result<G, Rejection>) -> G {
    outcome.unwrap_or_else(|reason| unreachable!("a lock was refused: {reason}"))
}

/// Prints a lock as tokio does: with its value, if that can be had now.
fn debug_lock<T: fmt::Debug + ?Sized>(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    value: Option<&T>,
) -> fmt::Result {
    match value {
        Some(value) => f.debug_struct(name).field("data", &value).finish(),
        None => f.debug_struct(name).field("data", &format_args!("<locked>")).finish(),
    }
}
