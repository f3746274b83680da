//! The value behind both cells, and the only code that reaches it.
//!
//! **Written once.** Through `&Storage`, the value is written only by the holder of the claim, of
//! which `Once` grants one at a time and none after `FULL`. It is read only after `FULL`.

use core::cell::UnsafeCell;

use super::policy::{EMPTY, FULL, Once, SET};
use crate::coordination::polled_after_panic;
use crate::hooks::Kind;
use crate::synchronizer::{Primitive, Via};
use crate::{Guard, Refusal, Synchronizer};

pub(super) struct Storage<T> {
    sync: Synchronizer<Once>,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: by *written once*, one thread sends a value in, and all threads then share it.
unsafe impl<T: Send + Sync> Sync for Storage<T> {}

/// The sole right to fill the storage. Dropping it passes that right on.
pub(super) type Claim<'a, T> = Guard<Via<&'a Storage<T>>>;

impl<T> Storage<T> {
    #[inline]
    #[track_caller]
    pub(super) const fn new(kind: Kind, value: Option<T>) -> Self {
        let state = if value.is_some() { FULL } else { EMPTY };
        Self { sync: Synchronizer::new(Once, state).known_as(kind), value: UnsafeCell::new(value) }
    }

    #[inline]
    pub(super) fn get(&self) -> Option<&T> {
        if self.sync.state() != FULL {
            return None;
        }
        // SAFETY: by *written once*, the write came before `FULL`, and no other follows.
        unsafe { &*self.value.get() }.as_ref()
    }

    /// The value, for a wait that was rejected.
    #[inline]
    pub(super) fn awaited(&self) -> &T {
        self.get().unwrap_or_else(|| polled_after_panic())
    }

    pub(super) fn try_claim(&self) -> Result<Claim<'_, T>, Refusal> {
        Guard::try_new(Via(self), SET)
    }

    /// Stores `value` in the claimed storage, and frees all who wait.
    pub(super) fn fill(claim: Claim<'_, T>, value: T) -> &T {
        let Via(storage) = claim.forget();
        // SAFETY: by *written once*, the claim keeps other writers out, and nobody reads yet.
        unsafe { storage.value.get().write(Some(value)) };
        let _ = storage.sync.update(|_| Some(FULL));
        storage.awaited()
    }

    pub(super) fn get_mut(&mut self) -> Option<&mut T> {
        self.value.get_mut().as_mut()
    }

    pub(super) fn into_inner(self) -> Option<T> {
        self.value.into_inner()
    }
}

impl<T> Primitive for Storage<T> {
    type Policy = Once;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Once> {
        &self.sync
    }
}
