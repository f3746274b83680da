//! Has `fork` take every lock of this module, or a child could inherit one from a thread that the
//! child does not have.

use core::array;
use core::cell::Cell;
use core::mem::ManuallyDrop;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::sync::MutexGuard;

use super::notes::{self, Notes, SHARDS};
use super::registry::{IS_RECORDING, Registry, registry};
use crate::time;

type Locks = (MutexGuard<'static, Registry>, [MutexGuard<'static, Notes>; SHARDS]);

std::thread_local! {
    // With no destructor, so that it serves an exiting thread too.
    static FORKING: Cell<Option<ManuallyDrop<Locks>>> = const { Cell::new(None) };
}

/// Must be called before any of the locks is taken.
pub(super) fn arrange() {
    static IS_ARRANGED: AtomicBool = AtomicBool::new(false);
    if IS_RECORDING && !IS_ARRANGED.load(Relaxed) && !IS_ARRANGED.swap(true, Relaxed) {
        time::around_forks(lock, unlock);
    }
}

extern "C" fn lock() {
    FORKING.set(Some(ManuallyDrop::new((registry(), array::from_fn(notes::lock)))));
}

extern "C" fn unlock() {
    drop(FORKING.take().map(ManuallyDrop::into_inner));
}
