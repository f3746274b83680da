//! Has `fork` take every lock of this module, or a child could inherit one from a thread that the
//! child does not have.

use core::array;
use core::cell::Cell;
use core::mem::ManuallyDrop;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Release};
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
    // Not a `Once`, which a fork could leave running. A race registers twice, which is harmless.
    static IS_ARRANGED: AtomicBool = AtomicBool::new(false);
    if IS_RECORDING && !IS_ARRANGED.load(Acquire) {
        time::around_forks(lock, unlock);
        IS_ARRANGED.store(true, Release);
    }
}

extern "C" fn lock() {
    let take_all = || ManuallyDrop::new((registry(), array::from_fn(notes::lock)));
    FORKING.set(Some(FORKING.take().unwrap_or_else(take_all)));
}

extern "C" fn unlock() {
    drop(FORKING.take().map(ManuallyDrop::into_inner));
}
