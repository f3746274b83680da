//! The cell whose first reader makes the value.

use super::policy::Once;
use super::storage::Storage;
use super::{GetOrInit, GetOrTryInit, SetError, once_methods};
use crate::synchronizer::Primitive;
use crate::{Refusal, Synchronizer};

/// A value that is made once, by async code, when it is first needed.
///
/// ```
/// use aqs::OnceCell;
///
/// static GREETING: OnceCell<String> = OnceCell::new();
///
/// # #[tokio::main] async fn main() {
/// assert_eq!(GREETING.get_or_init(|| async { "hello".into() }).await, "hello");
/// assert_eq!(GREETING.get_or_init(|| async { unreachable!() }).await, "hello");
/// # }
/// ```
///
/// It has the API of `tokio::sync::OnceCell`. Like tokio's cell, it is not poisoned by a panic.
pub struct OnceCell<T> {
    storage: Storage<T>,
}

once_methods!(OnceCell);

impl<T> OnceCell<T> {
    /// Returns the value. If the cell is empty, this first runs `init`, the *initialiser*, to make
    /// the value.
    ///
    /// One initialiser runs at a time, while other callers wait. An initialiser that waits for the
    /// value of its own cell deadlocks.
    ///
    /// # Cancel safety
    ///
    /// If the wait is dropped or gives up, its initialiser is dropped too, even part-way through.
    /// The cell stays empty, and the next waiter runs its own initialiser. So a time limit covers
    /// both waiting and initialising.
    ///
    /// # Fairness
    ///
    /// Callers get their turn in the order of their first poll.
    ///
    /// # Panics
    ///
    /// If `init` or its future panics. The next waiter then runs its own initialiser. Also if the
    /// wait is polled after it finished.
    #[inline]
    #[track_caller]
    pub fn get_or_init<F, Fut>(&self, init: F) -> GetOrInit<'_, T, F, Fut>
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = T>,
    {
        GetOrInit::new(&self.storage, init)
    }

    /// As [`get_or_init`](Self::get_or_init), with an initialiser that may fail. Its cancel safety,
    /// fairness and panics are the same.
    ///
    /// # Errors
    ///
    /// If this caller's own initialiser fails. The cell stays empty, and the next waiter runs its
    /// own initialiser.
    #[inline]
    #[track_caller]
    pub fn get_or_try_init<E, F, Fut>(&self, init: F) -> GetOrTryInit<'_, T, F, Fut>
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = Result<T, E>>,
    {
        GetOrTryInit::new(&self.storage, init)
    }

    /// Gives the cell its value.
    ///
    /// # Errors
    ///
    /// If the cell already has a value, or an initialiser is running. The error holds `value`.
    pub fn set(&self, value: T) -> Result<(), SetError<T>> {
        match self.storage.try_claim() {
            Ok(claim) => {
                Storage::fill(claim, value);
                Ok(())
            }
            Err(Refusal::WouldWait) => Err(SetError::InitializingError(value)),
            Err(Refusal::Rejected(_)) => Err(SetError::AlreadyInitializedError(value)),
        }
    }

    /// A mutable reference to the value, if the cell has one. The mutable borrow proves that nobody
    /// else is reading.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.storage.get_mut()
    }

    /// Takes the value out, if there is one. The cell is then empty, and can be initialised again.
    #[inline]
    #[track_caller]
    pub fn take(&mut self) -> Option<T> {
        let empty = Self::new();
        core::mem::replace(self, empty).into_inner()
    }
}

impl<T> Primitive for OnceCell<T> {
    type Policy = Once;

    fn synchronizer(&self) -> &Synchronizer<Once> {
        self.storage.synchronizer()
    }
}
