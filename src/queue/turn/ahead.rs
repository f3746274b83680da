//! Whether a hand-over should also wake the waiter behind the new holder.
//!
//! tokio keeps the task that was woken last in a slot that other workers cannot steal from. If that
//! task holds the lock, all its waiters stand still until the releaser's work ends. Waking the next
//! waiter last puts that waiter in the slot instead, and frees the holder for another worker.
//!
//! In a tight loop the next waiter is polled too early, which wastes a poll. So each queue keeps a
//! score, and wakes ahead only while most of those wakes come in time. Other executors have no such
//! slot, so their queues never begin a trial.

use core::sync::atomic::AtomicU16;
use core::sync::atomic::Ordering::Relaxed;

use crate::runtime;

/// The hand-overs before each trial. Small under loom, so that models reach a trial.
const REST: u16 = if cfg!(aqs_loom) { 1 } else { 512 };
/// The credit that a trial begins with. A wake in time earns one, and an early wake costs one.
const FIRST_CREDIT: u16 = 3;
const MOST_CREDIT: u16 = 32;

/// Up to `REST`, the hand-overs of the present rest. Above that, `REST` plus the credit. It is only
/// a hint, so a lost update does no harm.
pub struct Score(AtomicU16);

impl Score {
    pub const fn new() -> Self {
        Self(AtomicU16::new(0))
    }

    /// Ends a rest that is over. A waiter does this as it queues, since a release may run in a signal
    /// handler, where the runtime must not be asked.
    #[inline]
    pub fn note_arrival(&self) {
        if self.0.load(Relaxed) == REST {
            let may_pay = cfg!(aqs_loom) || runtime::keeps_last_woken_task();
            self.0.store(if may_pay { REST + FIRST_CREDIT } else { 0 }, Relaxed);
        }
    }

    /// Counts a hand-over that leaves a waiter behind, and returns whether to wake that waiter.
    #[inline]
    pub fn wakes_ahead(&self, is_holder_awake: bool) -> bool {
        let score = self.0.load(Relaxed);
        let next = match score {
            ..=REST => (score + 1).min(REST),
            _ => (score + u16::from(is_holder_awake)).min(REST + MOST_CREDIT),
        };
        self.0.store(next, Relaxed);
        next > REST
    }

    /// A waiter that was woken has been polled before its turn.
    pub fn note_early_poll(&self) {
        match self.0.load(Relaxed) {
            ..=REST => {}
            score if score == REST + 1 => self.0.store(0, Relaxed),
            score => self.0.store(score - 1, Relaxed),
        }
    }
}
