//! The rule of leases: which waiters are woken, and which lose their place.
//!
//! - An *offer* is a grant that can be taken back until its waiter is polled.
//! - A waiter that is *set aside* leaves the queue and loses any offer. When it is polled at last,
//!   it returns to its old place.
//! - The *watch* is the queue's timer. It ticks every half lease while something could be stuck, and
//!   wakes waiters to see whether they are still polled.
//! - A waiter is *overdue* if the watch woke it a lease ago, and it has not been polled since.
//!
//! The watch delivers its wakes before it ticks again, so no time counts against a waiter that has
//! not been woken.
//!
//! 1. **The watch wakes the first waiter when that waiter should be polled:** when it has an offer,
//!    when its tokens are due, and when a newcomer asks for something different.
//! 2. **If the waiters asked for different things, the watch also wakes the first at doubling
//!    intervals,** since another waiter may fit where the first does not.
//! 3. **While the first waiter is overdue, the watch wakes others.** It begins with the second and
//!    the last. A lease later it wakes 32 at each end, then 1,024, and so on.
//! 4. **When a waiter is polled, those who were already overdue when it was woken are set aside,**
//!    as they reach the front. A slow runtime delays early and late wakes alike, so it is not taken
//!    for neglect.
//! 5. **If every waiter has been woken and none is polled for a lease, the watch stops.** The next
//!    newcomer or `try_` call sets aside those who were overdue by then.
//! 6. **A waiter that is set aside may be [allowed more time](time_allowed_after) than a lease.** Its
//!    miss counts only if it is the oldest to be set aside since anyone last returned. So the oldest
//!    slow task always gains time, but a loop that neglects many waits at once does not sit out a
//!    long time for each of them.
//! 7. **A waiter that misses the longest time starts again, as the youngest.** So the extra time goes
//!    round, and a loop cannot keep it from a task that is only slow.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::sync::atomic::Ordering::Relaxed;
use core::task::Waker;

use super::platform::AtomicWaker;
use crate::shim::AtomicU64;

/// A point in a watch's time, or a span of it.
pub type Ticks = u64;

/// One lease.
pub const LEASE: Ticks = 2;
/// How many times as many waiters are woken with each lease that the first stays overdue.
const WIDENING: usize = 32;
/// After so long with nobody overdue, the watch begins with one waiter at each end again.
const RESET_AFTER: Ticks = 4 * LEASE;

/// After so many misses a waiter is allowed the longest time, which is 128 leases.
pub const MOST_MISSES: u64 = 64;

/// How long a waiter may go unpolled after a wake, once it has missed so often.
///
/// The time must grow, or a task that is always polled late would starve. But a wait that a loop
/// neglects misses on every pass, and stalls the others for all the time that it is allowed. Hence
/// five doublings, which serve most slow tasks soon, and then two longer times far apart.
fn time_allowed_after(misses: u64) -> Ticks {
    match misses {
        ..=5 => LEASE << misses,
        32 | MOST_MISSES => LEASE * 2 * misses,
        _ => LEASE,
    }
}

/// What the watch can see of a waiter.
///
/// The watch and the queue's owner may overwrite each other's `woken_at`. Either way the waiter is
/// woken after the tick is noted, so it is polled, which is all that is needed.
pub struct Contact {
    pub waker: AtomicWaker,
    /// Orders the waiters, lowest first, or is `VACANT`.
    place: AtomicU64,
    time_allowed: AtomicU64,
    /// The tick at which the watch woke it, or `POLLED`, or `EXPECTED`.
    woken_at: AtomicU64,
    /// Where the watch keeps it. Only the queue's owner uses this, so loom need not see it.
    pub index: core::sync::atomic::AtomicUsize,
}

const VACANT: u64 = 0;
const POLLED: Ticks = Ticks::MAX;
const EXPECTED: Ticks = Ticks::MAX - 1;

impl Contact {
    pub fn new(index: usize) -> Self {
        Self {
            index: index.into(),
            waker: AtomicWaker::new(),
            place: AtomicU64::new(VACANT),
            time_allowed: AtomicU64::new(LEASE),
            woken_at: AtomicU64::new(POLLED),
        }
    }

    #[inline]
    pub fn occupy(&self, place: u64, misses: u64) {
        self.mark_polled();
        self.time_allowed.store(time_allowed_after(misses), Relaxed);
        self.place.store(place, Relaxed);
    }

    #[inline]
    pub fn vacate(&self) {
        self.place.store(VACANT, Relaxed);
    }

    #[inline]
    pub fn place(&self) -> u64 {
        self.place.load(Relaxed)
    }

    /// Has the watch wake this waiter, if it is first at the next tick and has not been polled.
    #[inline]
    pub fn expect_poll(&self) {
        if !self.owes_poll() {
            self.woken_at.store(EXPECTED, Relaxed);
        }
    }

    #[inline]
    pub fn owes_poll(&self) -> bool {
        self.woken_at.load(Relaxed) != POLLED
    }

    /// The tick at which the watch woke it, unless it has been polled since.
    #[inline]
    pub fn woken_at(&self) -> Option<Ticks> {
        Some(self.woken_at.load(Relaxed)).filter(|&tick| tick < EXPECTED)
    }

    #[inline]
    pub fn mark_polled(&self) {
        self.woken_at.store(POLLED, Relaxed);
    }

    pub fn is_overdue(&self, as_of: Ticks) -> bool {
        self.woken_at().is_some_and(|tick| tick + self.time_allowed.load(Relaxed) <= as_of)
    }

    fn wake(&self, now: Ticks, wakers: &mut Vec<Waker>) {
        if self.woken_at().is_none() {
            self.woken_at.store(now, Relaxed);
            wakers.extend(self.waker.take());
        }
    }
}

/// What the watch finds when it ticks.
pub struct QueueView<'a> {
    pub contacts: &'a [Arc<Contact>],
    /// The index of the first waiter's contact. That waiter may have left.
    pub first: usize,
    /// The waiters asked for different things.
    pub is_mixed: bool,
    /// This tick ends the wait for a [`Next::Recheck`].
    pub is_recheck: bool,
    /// The queue has moved since the last tick.
    pub has_moved: bool,
}

/// When the watch is to tick again.
pub enum Next {
    Tick,
    /// After so many ticks' time, and then it wakes the first waiter.
    Recheck(Ticks),
    /// When it is told that the queue has moved.
    Stop,
}

/// What the watch remembers from tick to tick.
#[derive(Default)]
pub struct Schedule {
    now: Ticks,
    /// The last tick at which every waiter had been woken, and none polled for a lease.
    pub stalled_at: Ticks,
    /// How many are woken at each end while the first waiter is overdue.
    reach: usize,
    widened_at: Ticks,
    /// How often the first waiter of a mixed queue has been rechecked since the queue last moved.
    rechecks: u32,
}

impl Schedule {
    /// Chooses whom this tick wakes, and adds their wakers to `wakers`.
    pub fn tick(&mut self, queue: &QueueView<'_>, wakers: &mut Vec<Waker>) -> Next {
        self.now += 1;
        self.rechecks =
            if queue.has_moved { 0 } else { self.rechecks + u32::from(queue.is_recheck) };
        let first = queue.contacts.get(queue.first).filter(|first| first.place() != VACANT);
        if first.is_none() || self.now > self.widened_at + RESET_AFTER {
            self.reach = 0;
        }

        let may_be_stuck = first.is_some_and(|first| {
            if first.owes_poll() || queue.is_recheck && queue.is_mixed {
                first.wake(self.now, wakers);
            }
            if first.is_overdue(self.now) {
                self.wake_others(queue, wakers);
            }
            first.owes_poll() && self.stalled_at != self.now
        });

        // A busy queue would only start the watch again.
        if may_be_stuck || queue.has_moved {
            return Next::Tick;
        }
        let interval = 2_u64.checked_pow(self.rechecks + 1);
        interval.filter(|_| first.is_some() && queue.is_mixed).map_or(Next::Stop, Next::Recheck)
    }

    fn wake_others(&mut self, queue: &QueueView<'_>, wakers: &mut Vec<Waker>) {
        if self.reach == 0 || self.now >= self.widened_at + LEASE {
            self.reach = self.reach.saturating_mul(WIDENING).max(1);
            self.widened_at = self.now;
        }
        // The first need not have the lowest place: one who returns stays behind any offer.
        let mut others: Vec<_> =
            queue.contacts.iter().map(|contact| contact.place()).zip(0..).collect();
        others.retain(|&(place, index)| place != VACANT && index != queue.first);
        others.sort_unstable();

        let mut others = others.iter().map(|&(_, index)| &queue.contacts[index]);
        for contact in others.clone().take(self.reach).chain(others.clone().rev().take(self.reach))
        {
            contact.wake(self.now, wakers);
        }
        if others.all(|contact| contact.woken_at().is_some_and(|tick| tick + LEASE <= self.now)) {
            self.stalled_at = self.now;
        }
    }
}
