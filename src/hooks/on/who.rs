//! The best name to be had for whoever is running.

use core::cell::Cell;
use core::hash::{Hash, Hasher};
use core::task::Waker;
use std::thread;

use super::entry::Who;
use super::registry;

std::thread_local! {
    /// Zero until it is asked for.
    static THREAD: Cell<u64> = const { Cell::new(0) };
    /// The address of the waker with which this thread blocks.
    static PARKER: Cell<Option<usize>> = const { Cell::new(None) };
}

#[inline]
pub(super) fn current(waker: Option<&Waker>) -> Who {
    #[cfg(feature = "tokio")]
    if let Some(id) = tokio::task::try_id() {
        return Who::Tokio(number_in(id));
    }
    match waker.map(|waker| waker.data().addr()) {
        Some(address) if PARKER.get() != Some(address) => Who::Waker(address as u64),
        _ => Who::Thread(this_thread()),
    }
}

#[inline]
fn this_thread() -> u64 {
    #[cold]
    fn first_time() -> u64 {
        let thread = thread::current();
        THREAD.set(number_in(thread.id()));
        registry::introduce(THREAD.get(), thread);
        THREAD.get()
    }

    match THREAD.get() {
        0 => first_time(),
        number => number,
    }
}

/// The number that an opaque id prints, which it gives only to a hasher.
#[inline]
fn number_in(id: impl Hash) -> u64 {
    struct Number(u64);

    impl Hasher for Number {
        fn write(&mut self, bytes: &[u8]) {
            self.0 =
                bytes.iter().fold(self.0, |number, &byte| number.rotate_left(8) ^ u64::from(byte));
        }

        #[inline]
        fn write_u64(&mut self, number: u64) {
            self.0 ^= number;
        }

        fn finish(&self) -> u64 {
            self.0
        }
    }

    let mut number = Number(0);
    id.hash(&mut number);
    number.finish()
}

/// While this lasts, a waker stands for the thread that it unparks.
pub(crate) struct Blocking {
    outer: Option<usize>,
}

impl Blocking {
    pub(crate) fn on(waker: &Waker) -> Self {
        Self { outer: PARKER.replace(Some(waker.data().addr())) }
    }
}

impl Drop for Blocking {
    fn drop(&mut self) {
        PARKER.set(self.outer);
    }
}
