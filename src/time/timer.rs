//! The one timer thread, started by the first alarm.

use core::task::{Poll, Waker};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Instant;

use super::schedule::{Bell, Key, Schedule};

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
    bell: Arc<Bell>,
}

impl Alarm {
    pub(super) fn set(deadline: Instant, waker: &Waker) -> Self {
        let bell = Bell::for_waker(waker);

        let mut timer = timer();
        if !timer.started {
            let thread = thread::Builder::new().name("aqs-timer".into());
            thread.spawn(run).expect("the timer thread could not be started");
            timer.started = true;
        }
        let key = timer.schedule.insert(deadline, &bell);
        if timer.next_look.is_none_or(|next_look| deadline < next_look) {
            timer.next_look = Some(deadline);
            drop(timer);
            NEARER_DEADLINE.notify_one();
        }
        Self { key, bell }
    }

    pub(super) fn poll(&self, waker: &Waker) -> Poll<()> {
        self.bell.poll(waker)
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        if !self.bell.has_rung() {
            timer().schedule.remove(self.key);
        }
    }
}

/// No foreign code runs under this lock, and nothing that panics there leaves it half changed.
fn timer() -> MutexGuard<'static, Timer> {
    TIMER.lock().unwrap_or_else(PoisonError::into_inner)
}

fn run() {
    loop {
        // The panic hook has reported any panic, and there is no caller to pass it to.
        let _ = next_due().ring();
    }
}

/// Sleeps until the clock has reached the nearest deadline, and takes that entry.
fn next_due() -> Arc<Bell> {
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
