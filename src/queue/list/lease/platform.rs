//! What leases need of the platform: a clock, an alarm and the heap.
//!
//! Without `std` nothing is leased, and these only let the same code compile.

#[cfg(not(feature = "std"))]
pub use absent::*;
#[cfg(feature = "std")]
pub use heap::*;
#[cfg(all(feature = "std", aqs_loom))]
pub use model_time::*;
#[cfg(all(feature = "std", not(aqs_loom)))]
pub use real_time::*;

#[cfg(feature = "std")]
mod heap {
    use alloc::{boxed::Box, vec::Vec};
    use core::cell::RefCell;
    use core::task::Waker;

    use super::super::Lease;

    /// Enough for the waits that one thread ends before it starts others.
    const POOL_SIZE: usize = 128;

    std::thread_local! {
        #[expect(clippy::vec_box, reason = "the boxes are what is pooled")]
        static POOL: RefCell<Vec<Box<Lease>>> = const { RefCell::new(Vec::new()) };
    }

    /// A lease on the heap, or none, in one word of a node.
    #[derive(Default)]
    pub struct Pooled(Option<Box<Lease>>);

    impl Pooled {
        /// The lease of a waiter that arrives now.
        #[inline(never)]
        pub fn new(keeps_offer: bool) -> Self {
            // `try_with`, because a thread-local's destructor may wait too.
            let used = POOL.try_with(|pool| pool.borrow_mut().pop()).ok().flatten();
            let mut block = used.unwrap_or_default();
            block.start(super::now(), keeps_offer);
            Self(Some(block))
        }

        #[inline]
        pub fn get(&self) -> Option<&Lease> {
            self.0.as_deref()
        }
    }

    impl Drop for Pooled {
        #[inline]
        fn drop(&mut self) {
            #[inline(never)]
            fn recycle(block: Box<Lease>) {
                block.cancel_alarm();
                let _ = POOL.try_with(|pool| {
                    let mut pool = pool.borrow_mut();
                    if pool.len() < POOL_SIZE {
                        pool.push(block);
                    }
                });
            }

            if let Some(block) = self.0.take() {
                recycle(block);
            }
        }
    }

    /// Any number of wakers, which are woken in order when this is dropped. A batch would have to
    /// let go of the queue in the middle of a walk.
    #[derive(Default)]
    pub struct Roll(RefCell<Vec<Waker>>);

    impl Roll {
        pub fn add(&self, waker: Option<Waker>) {
            self.0.borrow_mut().extend(waker);
        }
    }

    impl Drop for Roll {
        #[inline]
        fn drop(&mut self) {
            /// Goes on after a waker that panics.
            struct Rest(alloc::vec::IntoIter<Waker>);

            impl Drop for Rest {
                fn drop(&mut self) {
                    self.0.by_ref().for_each(Waker::wake);
                }
            }

            if !self.0.get_mut().is_empty() {
                Rest(self.0.take().into_iter()).0.by_ref().for_each(Waker::wake);
            }
        }
    }
}

#[cfg(all(feature = "std", not(aqs_loom)))]
mod real_time {
    use core::pin::Pin;
    use core::task::{Context, Waker};

    use crate::time::{self, Moment, Sleep};

    #[inline]
    pub fn now() -> u64 {
        time::now().0
    }

    pub fn timer_late_until() -> u64 {
        time::late_until().0
    }

    /// It only wakes a waker. The lock may be gone when it rings, after a leak.
    #[derive(Default)]
    pub struct Alarm(Option<(u64, Sleep)>);

    impl Alarm {
        #[inline]
        pub fn set(&mut self, rings_at: u64, waker: &Waker) {
            let sleep = match &mut self.0 {
                Some((set_for, sleep)) if *set_for == rings_at => sleep,
                other => &mut other.insert((rings_at, Sleep::at(Moment(rings_at)))).1,
            };
            if Pin::new(sleep).poll(&mut Context::from_waker(waker)).is_ready() {
                self.0 = None;
                waker.wake_by_ref();
            }
        }

        #[inline]
        pub fn cancel(&mut self) {
            self.0 = None;
        }
    }
}

#[cfg(all(feature = "std", aqs_loom))]
mod model_time {
    use core::cell::Cell;
    use core::task::Waker;
    use core::time::Duration;

    std::thread_local! {
        /// Loom runs all threads of a model on one, so they share this.
        static NOW: Cell<u64> = const { Cell::new(0) };
    }

    pub fn now() -> u64 {
        NOW.get()
    }

    pub fn timer_late_until() -> u64 {
        0
    }

    /// Moves a model's time on. No alarm rings: the model polls in its place.
    pub fn advance_leases(by: Duration) {
        NOW.set(now() + by.as_nanos() as u64);
    }

    #[derive(Default)]
    pub struct Alarm;

    impl Alarm {
        pub fn set(&mut self, _: u64, _: &Waker) {}

        pub fn cancel(&mut self) {}
    }
}

#[cfg(not(feature = "std"))]
mod absent {
    use core::task::Waker;

    use super::super::Lease;

    pub fn now() -> u64 {
        0
    }

    pub fn timer_late_until() -> u64 {
        0
    }

    #[derive(Default)]
    pub struct Alarm(());

    impl Alarm {
        pub fn set(&mut self, _: u64, _: &Waker) {}

        pub fn cancel(&mut self) {}
    }

    #[derive(Default)]
    pub struct Pooled(());

    impl Pooled {
        pub fn new(_: bool) -> Self {
            Self(())
        }

        #[inline]
        pub fn get(&self) -> Option<&Lease> {
            None
        }
    }

    #[derive(Default)]
    pub struct Roll(());

    impl Roll {
        pub fn add(&self, _: Option<Waker>) {}
    }
}
