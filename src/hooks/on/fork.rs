//! Has `fork` take every lock of this module, or a child could inherit one from a thread that the
//! child does not have.

#[cfg(not(unix))]
pub(super) fn arrange() {}

/// Must be called before any of the locks is taken.
#[cfg(unix)]
pub(super) fn arrange() {
    use core::cell::Cell;
    use core::mem::ManuallyDrop;
    use core::sync::atomic::AtomicBool;
    use core::sync::atomic::Ordering::Relaxed;
    use std::sync::MutexGuard;

    use super::notebook::{AllShards, lock_all};
    use super::registry::{Registry, registry};

    type Locks = (MutexGuard<'static, Registry>, AllShards);

    static IS_ARRANGED: AtomicBool = AtomicBool::new(false);
    std::thread_local! {
        // With no destructor, so that it serves an exiting thread too.
        static FORKING: Cell<Option<ManuallyDrop<Locks>>> = const { Cell::new(None) };
    }

    extern "C" fn lock() {
        FORKING.set(Some(ManuallyDrop::new((registry(), lock_all()))));
    }

    extern "C" fn unlock() {
        drop(FORKING.take().map(ManuallyDrop::into_inner));
    }

    if !IS_ARRANGED.load(Relaxed) && !IS_ARRANGED.swap(true, Relaxed) {
        // SAFETY: the handlers do not unwind, and the child's only unlocks what its thread locked.
        unsafe { libc::pthread_atfork(Some(lock), Some(unlock), Some(unlock)) };
    }
}
