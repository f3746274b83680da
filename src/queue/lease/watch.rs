//! The watch, which runs the rule on a timer.
//!
//! The timer must never follow a pointer to a lock, which may have moved or gone after a leak. So a
//! watch is a block of its own on the heap, and sees only contacts. It wakes them, and a waiter that
//! is polled does the rest as the queue's owner.
//!
//! The watch is never left stopped while it is needed, because **it stops only by a CAS of
//! `activity`, and whoever alerts it swaps `activity`.** So an alert either fails that CAS, or finds
//! the watch stopped and starts it. The tick that reads the alert also sees what was written before it.

use alloc::sync::{Arc, Weak};
use alloc::task::Wake;
use alloc::vec::Vec;
use core::mem;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::Waker;
use std::panic::{self, AssertUnwindSafe};

use super::platform::{BackgroundAlarm, Mutex, hold_off_forks, lock};
use super::rule::{Contact, LEASE, Next, QueueView, Schedule, Ticks};
use crate::policy::LEASE_NANOS;
use crate::shim::{AtomicU8, AtomicU64, AtomicUsize};
use crate::unwind::{on_unwind, wake_all};

const TICK_NANOS: u64 = LEASE_NANOS / LEASE;

/// No tick is on its way, but perhaps a recheck.
const STOPPED: u8 = 0;
const TICKING: u8 = 1;
/// Ticking, and the queue has moved since the last tick.
const MOVED: u8 = 2;

pub struct Watch {
    activity: AtomicU8,
    /// The index of the first waiter's contact, twice over, plus one if the queue is mixed.
    front: AtomicUsize,
    /// A copy of `Schedule::stalled_at`.
    stalled_at: AtomicU64,
    /// The timer that `alarm` was set on, or zero if there is no alarm.
    timer: AtomicUsize,
    /// Each [`MovedWaiters`] has a clone.
    undelivered: Arc<()>,
    /// Waking it runs [`start`](Self::start).
    starter: Waker,
    /// Waking it runs [`ring`](Self::ring). Only the alarm has it.
    ringer: Waker,
    /// No foreign code runs under this lock.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    contacts: Vec<Arc<Contact>>,
    schedule: Schedule,
    alarm: Option<BackgroundAlarm>,
    is_rechecking: bool,
}

impl Watch {
    pub fn new() -> Arc<Self> {
        Arc::new_cyclic(|watch| Self {
            activity: AtomicU8::new(STOPPED),
            front: AtomicUsize::new(usize::MAX),
            stalled_at: AtomicU64::new(0),
            timer: AtomicUsize::new(0),
            undelivered: Arc::new(()),
            starter: Arc::new(Trigger(Weak::clone(watch), Self::start)).into(),
            ringer: Arc::new(Trigger(Weak::clone(watch), Self::ring)).into(),
            state: Mutex::default(),
        })
    }

    pub fn add_contact(&self) -> Arc<Contact> {
        let contacts = &mut lock(&self.state).contacts;
        let contact = Arc::new(Contact::new(contacts.len()));
        contacts.push(Arc::clone(&contact));
        contact
    }

    /// Forgets contacts that are vacant. This waits for any tick, which visits every contact.
    #[cold]
    pub fn remove_contacts<'a>(&self, vacant: impl IntoIterator<Item = &'a Contact>) {
        let contacts = &mut lock(&self.state).contacts;
        for contact in vacant {
            self.remove_contact(contacts, contact);
        }
        if contacts.capacity() > 4 * contacts.len() {
            contacts.shrink_to(2 * contacts.len());
        }
    }

    /// The last contact takes its index, and may be the first waiter's.
    fn remove_contact(&self, contacts: &mut Vec<Arc<Contact>>, contact: &Contact) {
        let index = contact.index.load(Relaxed);
        contacts.swap_remove(index);
        if let Some(moved) = contacts.get(index) {
            moved.index.store(index, Relaxed);
        }
        // Under the lock, so that no tick takes another waiter for the first.
        let front = self.front.load(Relaxed);
        if front / 2 == index {
            self.set_front(None, false);
        } else if front / 2 == contacts.len() {
            self.set_front(Some(index), front % 2 == 1);
        }
    }

    /// `first` is the index of the first waiter's contact, if that waiter can be set aside.
    #[inline]
    pub fn set_front(&self, first: Option<usize>, is_mixed: bool) {
        self.front.store(first.map_or(usize::MAX, |it| 2 * it + usize::from(is_mixed)), Relaxed);
    }

    /// Has the watch look at the next tick. If it had stopped, gives the waker that starts it.
    #[inline]
    #[must_use = "wake it once the queue is left"]
    pub fn alert(&self) -> Option<Waker> {
        (self.activity.swap(MOVED, Release) == STOPPED).then(|| self.starter.clone())
    }

    /// For a queue that is no longer mixed.
    pub fn cancel_recheck(&self) {
        if self.activity.load(Relaxed) == STOPPED {
            let mut state = lock(&self.state);
            if state.is_rechecking {
                self.set_alarm(&mut state, Next::Stop);
            }
        }
    }

    /// The waker that starts the watch again, if it runs on another timer than this thread's: the
    /// parent's after a `fork`, or that of a paused runtime which this thread is not part of.
    #[inline]
    pub fn restart_if_on_other_timer(&self) -> Option<Waker> {
        let timer = self.timer.load(Relaxed);
        (timer != 0 && timer != BackgroundAlarm::current_timer()).then(|| self.starter.clone())
    }

    #[inline]
    pub fn stalled_at(&self) -> Ticks {
        self.stalled_at.load(Relaxed)
    }

    /// Sets the next tick on this thread's timer. It never ticks itself, or the timer could go on
    /// ticking while this thread was descheduled with wakes to deliver.
    fn start(&self) {
        let _forks = hold_off_forks();
        let mut state = lock(&self.state);
        self.set_alarm(&mut state, Next::Tick);
    }

    /// Ticks, unless the alarm that rang has been replaced since.
    fn ring(&self) {
        let forks = hold_off_forks();
        let mut state = lock(&self.state);
        if !state.alarm.as_mut().is_some_and(|alarm| alarm.has_rung(&self.ringer)) {
            // An alarm whose runtime has gone has just moved to another timer.
            return self.note_timer(&state);
        }
        let mut wakers = Vec::new();
        let next = self.tick(&mut state, &mut wakers);
        drop((state, forks));
        wakers.into_iter().for_each(|waker| contain(|| waker.wake()));

        // Only now, so that the next tick comes half a lease after the last of those wakes.
        let _forks = hold_off_forks();
        let mut state = lock(&self.state);
        let has_stopped = !matches!(next, Next::Tick)
            && self.activity.compare_exchange(TICKING, STOPPED, Relaxed, Relaxed).is_ok();
        self.set_alarm(&mut state, if has_stopped { next } else { Next::Tick });
    }

    fn tick(&self, state: &mut State, wakers: &mut Vec<Waker>) -> Next {
        state.alarm = None;
        let has_moved = self.activity.swap(TICKING, Acquire) == MOVED;
        if Arc::strong_count(&self.undelivered) > 1 {
            return Next::Tick;
        }
        let front = self.front.load(Relaxed);
        let queue = QueueView {
            contacts: &state.contacts,
            first: front / 2,
            is_mixed: front % 2 == 1,
            is_recheck: state.is_rechecking,
            has_moved,
        };
        let next = state.schedule.tick(&queue, wakers);
        self.stalled_at.store(state.schedule.stalled_at, Relaxed);
        next
    }

    fn set_alarm(&self, state: &mut State, next: Next) {
        let nanos = match next {
            Next::Tick => Some(TICK_NANOS),
            Next::Recheck(ticks) => ticks.checked_mul(TICK_NANOS),
            Next::Stop => None,
        };
        // If no timer can be started, the next alert tries again.
        let set = || nanos.map(|nanos| BackgroundAlarm::set(nanos, &self.ringer));
        state.alarm = on_unwind(set, || self.activity.store(STOPPED, Relaxed));
        state.is_rechecking = matches!(next, Next::Recheck(_));
        self.note_timer(state);
    }

    fn note_timer(&self, state: &State) {
        self.timer.store(state.alarm.as_ref().map_or(0, BackgroundAlarm::timer), Relaxed);
    }
}

/// A waker that runs a method of a watch. It is weak, so that a dropped watch cancels its alarm.
struct Trigger(Weak<Watch>, fn(&Watch));

impl Wake for Trigger {
    fn wake(self: Arc<Self>) {
        if let Some(watch) = self.0.upgrade() {
            contain(|| self.1(&watch));
        }
    }
}

/// The panic hook reports a panic in `work`, and no caller is to blame for it. The payload is
/// leaked, since dropping it may panic too.
fn contain(work: impl FnOnce()) {
    mem::forget(panic::catch_unwind(AssertUnwindSafe(work)));
}

/// The waker with which a limiter's first waiter sleeps for its tokens, leaving its offer
/// uncollected. The watch expects a poll after each wake.
pub struct Relay {
    pub task: Waker,
    pub contact: Arc<Contact>,
    pub watch: Arc<Watch>,
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        self.contact.expect_poll();
        self.watch.alert().into_iter().for_each(Waker::wake);
        self.task.wake_by_ref();
    }
}

/// The wakers of waiters that a signal has moved into a leased queue, which are woken when this is
/// dropped. Each must be polled before the watch can wake it, so the watch's time stands still until
/// they have been woken.
#[derive(Default)]
pub struct MovedWaiters {
    wakers: Vec<Waker>,
    undelivered: Option<Arc<()>>,
}

impl MovedWaiters {
    pub(super) fn add(&mut self, waker: Option<Waker>, watch: &Watch) {
        self.wakers.extend(waker);
        self.undelivered.get_or_insert_with(|| Arc::clone(&watch.undelivered));
    }
}

impl Drop for MovedWaiters {
    fn drop(&mut self) {
        wake_all(self.wakers.drain(..));
    }
}
