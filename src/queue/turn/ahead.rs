//! Whether a hand-over should also wake a waiter whose turn has not come.
//!
//! tokio keeps the task that was woken last in a slot that other workers cannot steal from. If that
//! task holds the lock, all its waiters stand still until the releaser's work ends. Waking a *decoy*
//! last puts the decoy in the slot instead, and frees the holder for another worker. The decoy stands
//! a few places back, so that the lock can move on several times before it needs the decoy.
//!
//! A decoy costs a wasted poll. That pays if the lock moves on while an earlier decoy is still in its
//! slot, since two workers are then busy at once. In a tight loop that seldom happens. So each queue
//! keeps a score, and wakes ahead only while it mostly pays. Other executors have no such slot, so
//! their queues never begin a trial.

use core::sync::atomic::AtomicU16;
use core::sync::atomic::Ordering::Relaxed;

use crate::queue::list::{Links, NodeRef, Status};
use crate::runtime;

/// The hand-overs before each trial. Small under loom, so that models reach a trial.
const REST: u16 = if cfg!(aqs_loom) { 1 } else { 512 };
/// The credit that a trial begins with. A hand-over that pays earns one, and any other costs one.
const FIRST_CREDIT: u16 = 8;
const MOST_CREDIT: u16 = 32;
/// How many waiters from the front can be the decoy.
const REACH: usize = 4;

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

    /// Counts a hand-over that leaves a waiter behind, and returns whether to wake a decoy.
    #[inline]
    pub fn wakes_ahead(&self) -> bool {
        let score = self.0.load(Relaxed);
        if score < REST {
            self.0.store(score + 1, Relaxed);
        }
        score > REST
    }

    /// Scores a hand-over, and gives the furthest waiter in reach that is asleep.
    pub fn choose_decoy(&self, links: Links<'_>, was_holder_awake: bool) -> Option<NodeRef> {
        let mut pays = was_holder_awake;
        let mut decoy = None;
        for node in links.iter().take(REACH) {
            match node.status() {
                Status::WAITING => decoy = Some(node),
                Status::AWAKE => pays = true,
                _ => {}
            }
        }
        let credit = self.0.load(Relaxed).saturating_sub(REST);
        let credit = if pays { (credit + 1).min(MOST_CREDIT) } else { credit.saturating_sub(1) };
        self.0.store(if credit == 0 { 0 } else { REST + credit }, Relaxed);
        decoy
    }
}
