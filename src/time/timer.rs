//! The one timer thread, started by the first alarm.

use core::mem;
use core::task::{Poll, Waker};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Instant;

use super::bell::Bell;
use super::schedule::{self, Key, Schedule};

static TIMER: Mutex<Timer> =
    Mutex::new(Timer { schedule: Schedule::new(), next_look: None, started: false });
static NEARER_DEADLINE: Condvar = Condvar::new();

struct Timer {
    schedule: Schedule<Instant>,
    /// The thread will look at `schedule` by then without being told. It stays when its alarm is
    /// cancelled, so that a stream of timeouts that never fire does not keep waking the thread.
    next_look: Option<Instant>,
    started: bool,
}

/// An entry in the schedule, forgotten as soon as this is dropped.
pub(super) struct Alarm {
    key: Key<Instant>,
    /// Most alarms are dropped without a second poll, so the schedule holds the task's own waker
    /// until there is one.
    bell: Option<Arc<Bell>>,
}

impl Alarm {
    pub(super) fn set(deadline: Instant, waker: &Waker) -> Self {
        let waker = waker.clone();

        let mut timer = timer();
        if !timer.started {
            let thread = thread::Builder::new().name("aqs-timer".into());
            thread.spawn(run).expect("the timer thread could not be started");
            timer.started = true;
        }
        let key = timer.schedule.insert(deadline, waker);
        if timer.next_look.is_none_or(|next_look| deadline < next_look) {
            timer.next_look = Some(deadline);
            drop(timer);
            NEARER_DEADLINE.notify_one();
        }
        Self { key, bell: None }
    }

    pub(super) fn poll(&mut self, waker: &Waker) -> Poll<()> {
        if let Some(bell) = &self.bell {
            return bell.poll(waker);
        }
        let _first_waker = timer().schedule.get_mut(self.key).map(|scheduled| {
            let bell = self.bell.insert(Arc::default());
            mem::replace(scheduled, Arc::clone(bell).into())
        });
        self.bell.as_ref().map_or(Poll::Ready(()), |bell| bell.poll(waker))
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let _waker = timer().schedule.remove(self.key);
    }
}

/// No foreign code runs under this lock, and nothing that panics there leaves it half changed.
fn timer() -> MutexGuard<'static, Timer> {
    TIMER.lock().unwrap_or_else(PoisonError::into_inner)
}

fn run() {
    loop {
        // The panic hook has reported any panic, and there is no caller to pass it to.
        // Its payload is leaked, since dropping that may panic too.
        mem::forget(schedule::wake(next_due()));
    }
}

/// Sleeps until the clock has reached the nearest deadline, and takes that entry.
fn next_due() -> Waker {
    let mut timer = timer();
    loop {
        let now = Instant::now();
        if let Some(due) = timer.schedule.take_due(now) {
            return due;
        }
        if timer.next_look.is_none_or(|next_look| next_look <= now) {
            timer.next_look = timer.schedule.nearest();
        }
        timer = match timer.next_look {
            Some(next_look) => {
                let woken = NEARER_DEADLINE.wait_timeout(timer, next_look - now);
                woken.unwrap_or_else(PoisonError::into_inner).0
            }
            None => NEARER_DEADLINE.wait(timer).unwrap_or_else(PoisonError::into_inner),
        };
    }
}
