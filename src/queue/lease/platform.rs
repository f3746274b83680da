//! What a watch is made of: the machine's parts, or loom's.

use std::sync::PoisonError;

#[cfg(not(aqs_loom))]
pub use machine::*;
#[cfg(aqs_loom)]
pub use model::*;

/// Nothing that panics under the lock leaves anything half changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(not(aqs_loom))]
mod machine {
    pub use std::sync::{Mutex, MutexGuard};

    pub use atomic_waker::AtomicWaker;

    pub(crate) use crate::time::{BackgroundAlarm, hold_off_forks};

    /// How many unused watches a thread keeps.
    pub const POOLED_WATCHES: usize = 4;
    /// How many unused leases a ledger keeps. It frees the rest, so memory follows the waiters.
    pub const SPARE_LEASES: usize = 128;
}

#[cfg(aqs_loom)]
mod model {
    use core::cell::{Cell, RefCell};
    use core::task::Waker;
    use std::sync::{Arc, Weak};
    use std::vec::Vec;

    pub use loom::sync::{Mutex, MutexGuard};

    /// Loom's atomics belong to one run of a model.
    pub const POOLED_WATCHES: usize = 0;
    /// So that a model of a few waiters both keeps a lease and frees one.
    pub const SPARE_LEASES: usize = 1;

    pub fn hold_off_forks() -> impl Sized {}

    pub struct AtomicWaker(loom::future::AtomicWaker);

    impl AtomicWaker {
        pub fn new() -> Self {
            Self(loom::future::AtomicWaker::new())
        }

        pub fn register(&self, waker: &Waker) {
            self.0.register_by_ref(waker);
        }

        pub fn take(&self) -> Option<Waker> {
            self.0.take_waker()
        }
    }

    std::thread_local! {
        /// Loom runs all threads of a model on one, so they share this.
        static ALARMS: RefCell<Vec<Weak<Cell<Option<Waker>>>>> = RefCell::default();
    }

    /// Stands for the timer in a model: rings every watch's alarm. Returns whether any was set.
    pub fn tick_watches() -> bool {
        let wakers: Vec<_> = ALARMS.take().iter().filter_map(|it| it.upgrade()?.take()).collect();
        wakers.into_iter().map(Waker::wake).count() > 0
    }

    /// Has its waker until it rings.
    pub struct BackgroundAlarm(Arc<Cell<Option<Waker>>>);

    // SAFETY: all threads of a model are one thread.
    unsafe impl Send for BackgroundAlarm {}

    impl BackgroundAlarm {
        pub fn set(_: u64, waker: &Waker) -> Self {
            let alarm = Self(Cell::new(Some(waker.clone())).into());
            ALARMS.with_borrow_mut(|alarms| alarms.push(Arc::downgrade(&alarm.0)));
            alarm
        }

        pub fn has_rung(&mut self, waker: &Waker) -> bool {
            self.0.take().inspect(|_| self.0.set(Some(waker.clone()))).is_none()
        }

        pub fn timer(&self) -> usize {
            Self::current_timer()
        }

        pub fn current_timer() -> usize {
            1
        }
    }
}
