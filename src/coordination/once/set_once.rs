//! The cell whose readers wait for someone else to set it.

use super::policy::{Once, READ};
use super::storage::Storage;
use super::{SetOnceError, once_methods};
use crate::shim::Backoff;
use crate::synchronizer::Primitive;
use crate::wait::wrap_wait;
use crate::{Acquire, Synchronizer};

/// A value that one task sets and any number wait for.
///
/// ```
/// use aqs::SetOnce;
///
/// static PORT: SetOnce<u16> = SetOnce::new();
///
/// # #[tokio::main] async fn main() {
/// tokio::spawn(async { PORT.set(8080) });
/// assert_eq!(*PORT.wait().await, 8080);
/// assert!(PORT.set(80).is_err());
/// # }
/// ```
///
/// It has the API of `tokio::sync::SetOnce`. For a value that its first reader makes, see
/// [`OnceCell`](crate::OnceCell).
pub struct SetOnce<T> {
    storage: Storage<T>,
}

once_methods!(SetOnce);

impl<T> SetOnce<T> {
    /// Gives the cell its value, and wakes every waiter. When this returns, the cell has a value,
    /// even if the result is an error.
    ///
    /// # Errors
    ///
    /// If another call came first.
    pub fn set(&self, value: T) -> Result<(), SetOnceError<T>> {
        if let Ok(claim) = self.storage.try_claim() {
            Storage::fill(claim, value);
            return Ok(());
        }
        // The winner has only to move its value in, and runs no one else's code before then.
        let mut backoff = Backoff::default();
        while !self.initialized() {
            backoff.pause();
        }
        Err(SetOnceError(value))
    }

    /// Waits for the value.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait affects neither the cell nor other waiters.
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
    pub fn wait(&self) -> SetOnceWait<'_, T> {
        SetOnceWait {
            storage: &self.storage,
            wait: Acquire::new(self.storage.synchronizer(), READ),
        }
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`SetOnce::wait`], which states its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct SetOnceWait<'a, T> {
        storage: &'a Storage<T>,
        #[pin]
        wait: Acquire<&'a Synchronizer<Once>>,
    }
}

wrap_wait!(impl['a, T] SetOnceWait<'a, T> => &'a T, |this, _| this.storage.awaited());
