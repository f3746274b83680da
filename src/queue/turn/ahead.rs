//! Whether a hand-over should also wake a waiter whose turn has not come.
//!
//! tokio keeps the task that was woken last in a slot that other workers cannot steal from. If that
//! task holds the lock, all its waiters stand still until the releaser's work ends. Waking a *decoy*
//! last puts the decoy in the slot instead, and frees the holder for another worker. The decoy stands
//! a few places back, so that the lock can move on several times before it needs the decoy.
//!
//! A decoy costs a wasted poll. That pays if another worker moves the lock on while an earlier decoy
//! is still in its slot, since two workers are then busy at once. In a tight loop that seldom happens,
//! and among the futures of one task it never does. So each queue keeps a score, and wakes ahead only
//! while that pays often enough. Other executors have no such slot, so their queues never begin a trial.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16};

use crate::queue::list::{Links, NodeRef, Status};
use crate::runtime;

/// The hand-overs before each trial. Small under loom, so that models reach a trial.
const REST: u16 = if cfg!(aqs_loom) { 1 } else { 512 };
/// The credit that a trial begins with. A hand-over that does not pay costs one.
const FIRST_CREDIT: u16 = 16;
/// With work that varies, one worker often makes several hand-overs in a row.
const EARNED: u16 = 3;
const MOST_CREDIT: u16 = 128;
/// How many waiters from the front can be the decoy.
const REACH: usize = 4;

/// It is only a hint, so a lost update does no harm.
pub struct Score {
    /// Up to `REST`, the hand-overs of the present rest. Above that, `REST` plus the credit.
    points: AtomicU16,
    /// The thread that woke the latest decoy.
    last_worker: AtomicU8,
}

impl Score {
    pub const fn new() -> Self {
        Self { points: AtomicU16::new(0), last_worker: AtomicU8::new(0) }
    }

    /// Ends a rest that is over. A waiter does this as it queues, since a release may run in a signal
    /// handler, where the runtime must not be asked.
    #[inline]
    pub fn note_arrival(&self) {
        if self.points.load(Relaxed) == REST {
            let may_pay = cfg!(aqs_loom) || runtime::keeps_last_woken_task();
            self.points.store(if may_pay { REST + FIRST_CREDIT } else { 0 }, Relaxed);
        }
    }

    /// Counts a hand-over that leaves a waiter behind, and returns whether to wake a decoy.
    #[inline]
    pub fn wakes_ahead(&self) -> bool {
        let score = self.points.load(Relaxed);
        if score < REST {
            self.points.store(score + 1, Relaxed);
        }
        score > REST
    }

    /// Scores a hand-over, and gives the furthest waiter in reach that is asleep.
    pub fn choose_decoy(&self, links: Links<'_>, was_holder_awake: bool) -> Option<NodeRef> {
        let mut is_any_awake = was_holder_awake;
        let mut decoy = None;
        for node in links.iter().take(REACH) {
            match node.status() {
                Status::WAITING => decoy = Some(node),
                Status::AWAKE => is_any_awake = true,
                _ => {}
            }
        }
        let worker = runtime::thread_number();
        let pays = is_any_awake && worker != self.last_worker.load(Relaxed);
        self.last_worker.store(worker, Relaxed);
        let credit = self.points.load(Relaxed).saturating_sub(REST);
        let credit =
            if pays { (credit + EARNED).min(MOST_CREDIT) } else { credit.saturating_sub(1) };
        self.points.store(if credit == 0 { 0 } else { REST + credit }, Relaxed);
        decoy
    }
}
