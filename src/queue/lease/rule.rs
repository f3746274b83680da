//! The rule of leases: who is called, and who loses a place.
//!
//! In a leased queue a grant is an *offer*: the waiter stays linked until it is polled and collects
//! the offer. A waiter that is not polled can be *set aside*: it is unlinked, and any offer is
//! taken back. When it is polled at last, it returns to its old place.
//!
//! The queue has one *watch*. Time is the count of the watch's *ticks*, which come half a lease
//! apart, and only while something could be stuck. To *call* a waiter is to note the tick and wake
//! it. The waiter *answers* by being polled. Only the watch calls, and it delivers its wakes before
//! it ticks again, so no time counts against a waiter that has not been woken.
//!
//! 1. **The watch calls the first waiter if an answer is expected of it:** when it has an offer,
//!    when its tokens are due, and when a newcomer asks for something different.
//! 2. **In a mixed queue the watch also *probes*: it calls the first waiter at doubling intervals.**
//!    A queue is *mixed* if its waiters asked for different things, so that one may fit where the
//!    first does not.
//! 3. **A waiter is *overdue* a *term* after a call that it has not answered.** A term is normally
//!    one lease.
//! 4. **While the first waiter is overdue, the watch calls others.** It begins with the second and
//!    the last. A lease later it calls 32 at each end, then 1,024, and so on.
//! 5. **An answer to a call is a *verdict* on those who were already overdue at that call.** They
//!    are set aside as they reach the front. A slow runtime delays early and late calls alike, so it
//!    is not taken for neglect.
//! 6. **If everyone has been called and nobody has answered for a lease, the queue is *silent*.**
//!    The watch stops, and the silence is a verdict for the next newcomer or `try_` call to apply.
//! 7. **A waiter that is set aside counts a *lapse*, if it is the oldest to be set aside since
//!    anyone last returned.** From then on its term is [`term_after`] its lapses. So the oldest slow
//!    task always gains time. The rest count none, or a loop that neglects many waits at once would
//!    sit out all their long terms on every pass.
//! 8. **A waiter that misses the longest term starts again, as the youngest.** So the right to
//!    long terms goes round, and a loop cannot keep it from a task that is only slow.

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
/// How many times as many waiters are called with each lease that the first stays overdue.
const WIDENING: usize = 32;
/// After so long with nobody overdue, the calls begin with one at each end again.
const CALM: Ticks = 4 * LEASE;

/// After so many lapses a waiter has the longest term, which is 128 leases.
pub const MOST_LAPSES: u64 = 64;

/// How long a waiter has to answer, once it has lapsed so often.
///
/// Terms must grow, or a task that always answers late would starve. But a wait that a loop
/// neglects lapses on every pass, and stalls the others for each of its terms. Hence five
/// doublings, which serve most slow tasks soon, and then two longer terms far apart.
fn term_after(lapses: u64) -> Ticks {
    match lapses {
        ..=5 => LEASE << lapses,
        32 | MOST_LAPSES => LEASE * 2 * lapses,
        _ => LEASE,
    }
}

/// What the watch can see of a waiter.
///
/// The watch and the queue's owner may overwrite each other's `called_at`. Either way the waiter is
/// woken after the call is noted, so it answers, which is all that is needed.
pub struct Contact {
    pub waker: AtomicWaker,
    /// Orders the waiters, lowest first, or is `VACANT`.
    place: AtomicU64,
    term: AtomicU64,
    /// The tick of the call that it has not answered, or `ANSWERED`, or `EXPECTED`.
    called_at: AtomicU64,
    /// Where the watch keeps it. Only the queue's owner uses this, so loom need not see it.
    pub index: core::sync::atomic::AtomicUsize,
}

const VACANT: u64 = 0;
const ANSWERED: Ticks = Ticks::MAX;
const EXPECTED: Ticks = Ticks::MAX - 1;

impl Contact {
    pub fn new(index: usize) -> Self {
        Self {
            index: index.into(),
            waker: AtomicWaker::new(),
            place: AtomicU64::new(VACANT),
            term: AtomicU64::new(LEASE),
            called_at: AtomicU64::new(ANSWERED),
        }
    }

    #[inline]
    pub fn occupy(&self, place: u64, lapses: u64) {
        self.mark_answered();
        self.term.store(term_after(lapses), Relaxed);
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

    /// Has the watch call this waiter, if it is first at the next tick and has not answered by then.
    #[inline]
    pub fn expect_answer(&self) {
        if !self.owes_answer() {
            self.called_at.store(EXPECTED, Relaxed);
        }
    }

    #[inline]
    pub fn owes_answer(&self) -> bool {
        self.called_at.load(Relaxed) != ANSWERED
    }

    /// The tick of the call that it has yet to answer.
    #[inline]
    pub fn called_at(&self) -> Option<Ticks> {
        Some(self.called_at.load(Relaxed)).filter(|&tick| tick < EXPECTED)
    }

    #[inline]
    pub fn mark_answered(&self) {
        self.called_at.store(ANSWERED, Relaxed);
    }

    pub fn is_overdue(&self, as_of: Ticks) -> bool {
        self.called_at().is_some_and(|tick| tick + self.term.load(Relaxed) <= as_of)
    }

    fn call(&self, now: Ticks, wakers: &mut Vec<Waker>) {
        if self.called_at().is_none() {
            self.called_at.store(now, Relaxed);
            wakers.extend(self.waker.take());
        }
    }
}

/// What the watch finds when it ticks.
pub struct Scene<'a> {
    pub contacts: &'a [Arc<Contact>],
    /// The index of the first waiter's contact. That waiter may have left.
    pub first: usize,
    pub is_mixed: bool,
    /// This tick ends the wait for a [`Next::Probe`].
    pub is_probe: bool,
    /// The queue has moved since the last tick.
    pub has_news: bool,
}

/// When the watch is to tick again.
pub enum Next {
    Tick,
    /// After so many ticks' time, and then it calls the first waiter.
    Probe(Ticks),
    /// When it is told of news.
    Stop,
}

/// What the watch remembers from tick to tick.
#[derive(Default)]
pub struct Rounds {
    now: Ticks,
    /// When the queue last fell silent.
    pub silent_at: Ticks,
    /// How many are called at each end while the first waiter is overdue.
    reach: usize,
    widened_at: Ticks,
    /// How often the first waiter of a mixed queue has been probed since the queue last moved.
    probes: u32,
}

impl Rounds {
    /// Makes this tick's calls, and leaves their `wakers` to be woken.
    pub fn tick(&mut self, scene: &Scene<'_>, wakers: &mut Vec<Waker>) -> Next {
        self.now += 1;
        self.probes = if scene.has_news { 0 } else { self.probes + u32::from(scene.is_probe) };
        let first = scene.contacts.get(scene.first).filter(|first| first.place() != VACANT);
        if first.is_none() || self.now > self.widened_at + CALM {
            self.reach = 0;
        }

        let may_be_stuck = first.is_some_and(|first| {
            if first.owes_answer() || scene.is_probe && scene.is_mixed {
                first.call(self.now, wakers);
            }
            if first.is_overdue(self.now) {
                self.call_others(scene, wakers);
            }
            first.owes_answer() && self.silent_at != self.now
        });

        // A busy queue would only start the watch again.
        if may_be_stuck || scene.has_news {
            return Next::Tick;
        }
        let interval = 2_u64.checked_pow(self.probes + 1);
        interval.filter(|_| first.is_some() && scene.is_mixed).map_or(Next::Stop, Next::Probe)
    }

    fn call_others(&mut self, scene: &Scene<'_>, wakers: &mut Vec<Waker>) {
        if self.reach == 0 || self.now >= self.widened_at + LEASE {
            self.reach = self.reach.saturating_mul(WIDENING).max(1);
            self.widened_at = self.now;
        }
        // The first need not have the lowest place: one who returns stays behind any offer.
        let mut others: Vec<_> =
            scene.contacts.iter().map(|contact| contact.place()).zip(0..).collect();
        others.retain(|&(place, index)| place != VACANT && index != scene.first);
        others.sort_unstable();

        let mut others = others.iter().map(|&(_, index)| &scene.contacts[index]);
        for contact in others.clone().take(self.reach).chain(others.clone().rev().take(self.reach))
        {
            contact.call(self.now, wakers);
        }
        if others.all(|contact| contact.called_at().is_some_and(|tick| tick + LEASE <= self.now)) {
            self.silent_at = self.now;
        }
    }
}
