//! Wakers collected while the queue is owned, to be woken once it is not.

use core::mem::MaybeUninit;
use core::task::Waker;

/// Small under loom, so that models reach a full batch.
const CAPACITY: usize = if cfg!(aqs_loom) { 2 } else { 32 };

/// Dropping a batch leaks its wakers; the owner always empties it first.
pub struct Wakers {
    /// `slots[woken..len]` are initialised.
    slots: [MaybeUninit<Waker>; CAPACITY],
    woken: usize,
    len: usize,
}

impl Wakers {
    #[inline]
    pub fn new() -> Self {
        Self { slots: [const { MaybeUninit::uninit() }; CAPACITY], woken: 0, len: 0 }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == CAPACITY
    }

    #[inline]
    pub fn push(&mut self, waker: Waker) {
        self.slots[self.len].write(waker);
        self.len += 1;
    }

    /// Wakes in order. If a waker panics, the next call goes on after it.
    #[inline]
    pub fn wake_all(&mut self) {
        while self.woken < self.len {
            // SAFETY: the slot is in `woken..len`, and leaves that range before anything can panic.
            let waker = unsafe { self.slots[self.woken].assume_init_read() };
            self.woken += 1;
            waker.wake();
        }
        self.woken = 0;
        self.len = 0;
    }
}
