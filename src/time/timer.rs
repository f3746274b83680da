//! The one timer thread, started by the first alarm.

use core::panic::AssertUnwindSafe;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::task::{Poll, Waker};
use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use std::{panic, thread};

use atomic_waker::AtomicWaker;

static SCHEDULE: Mutex<Schedule> =
    Mutex::new(Schedule { bells: BTreeMap::new(), serial: 0, next_look: None, started: false });
static NEARER_DEADLINE: Condvar = Condvar::new();

/// A deadline, and a serial number that tells equal deadlines apart.
type Key = (Instant, u64);

struct Schedule {
    bells: BTreeMap<Key, Arc<Bell>>,
    serial: u64,
    /// The thread will look at `bells` by then without being told. It stays when its alarm is
    /// cancelled, so that a stream of timeouts that never fire does not keep waking the thread.
    next_look: Option<Instant>,
    started: bool,
}

#[derive(Default)]
struct Bell {
    waker: AtomicWaker,
    rung: AtomicBool,
}

/// An entry in the schedule, forgotten as soon as this is dropped.
pub(super) struct Alarm {
    key: Key,
    bell: Arc<Bell>,
}

impl Alarm {
    pub(super) fn set(deadline: Instant, waker: &Waker) -> Self {
        let bell = Arc::new(Bell::default());
        bell.waker.register(waker);

        let mut schedule = schedule();
        if !schedule.started {
            let thread = thread::Builder::new().name("aqs-timer".into());
            thread.spawn(run).expect("the timer thread could not be started");
            schedule.started = true;
        }
        schedule.serial += 1;
        let key = (deadline, schedule.serial);
        schedule.bells.insert(key, Arc::clone(&bell));
        if schedule.next_look.is_none_or(|next_look| deadline < next_look) {
            schedule.next_look = Some(deadline);
            drop(schedule);
            NEARER_DEADLINE.notify_one();
        }
        Self { key, bell }
    }

    pub(super) fn poll(&self, waker: &Waker) -> Poll<()> {
        self.bell.waker.register(waker);
        if self.bell.rung.load(Acquire) { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // `self.bell` outlives the lock, so no waker is dropped under it.
        if !self.bell.rung.load(Acquire) {
            schedule().bells.remove(&self.key);
        }
    }
}

/// No foreign code runs under this lock, and nothing that panics there leaves it half changed.
fn schedule() -> MutexGuard<'static, Schedule> {
    SCHEDULE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn run() {
    loop {
        let bell = next_due();
        bell.rung.store(true, Release);
        // The panic hook has reported it; every other alarm must still ring.
        let _ = panic::catch_unwind(AssertUnwindSafe(move || bell.waker.wake()));
    }
}

/// Sleeps until the clock has reached the nearest deadline, and takes that entry.
fn next_due() -> Arc<Bell> {
    let mut schedule = schedule();
    loop {
        let now = Instant::now();
        if let Some(due) = schedule.bells.first_entry().filter(|entry| entry.key().0 <= now) {
            return due.remove();
        }
        if schedule.next_look.is_none_or(|next_look| next_look <= now) {
            schedule.next_look = schedule.bells.first_key_value().map(|(key, _)| key.0);
        }
        schedule = match schedule.next_look {
            Some(next_look) => {
                let woken = NEARER_DEADLINE.wait_timeout(schedule, next_look - now);
                woken.unwrap_or_else(PoisonError::into_inner).0
            }
            None => NEARER_DEADLINE.wait(schedule).unwrap_or_else(PoisonError::into_inner),
        };
    }
}
