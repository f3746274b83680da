//! One thread's alarms.

use core::mem;
use core::task::{Poll, Waker};
use std::io;
use std::sync::Mutex;

use crate::time::Moment;
use crate::time::schedule::{self, EntryRef, Schedule};
use crate::unwind::lock;

/// Aligned so that no two share a cache line, or a pair that is fetched together.
#[repr(align(128))]
pub(super) struct Shard(Mutex<Alarms>);

struct Alarms {
    schedule: Schedule<Moment>,
    /// The timer thread will look by then, and nothing is due sooner. It stays when its alarm is
    /// cancelled, so that a stream of alarms that never ring does not keep waking the thread.
    next_look: Moment,
}

// Arguments are dropped after locals, so each waker here outlives the lock.
impl Shard {
    pub(super) const fn new() -> Self {
        Self(Mutex::new(Alarms { schedule: Schedule::new(), next_look: Moment::NEVER }))
    }

    /// Calls `ask_for_look` if the timer thread would come too late, and sets no alarm if that fails.
    #[inline]
    pub(super) fn insert(
        &self,
        deadline: Moment,
        waker: Waker,
        ask_for_look: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<EntryRef> {
        let mut alarms = lock(&self.0);
        if deadline < alarms.next_look {
            ask_for_look()?;
            alarms.next_look = deadline;
        }
        Ok(alarms.schedule.insert(deadline, waker))
    }

    pub(super) fn swap_waker(&self, entry_ref: &EntryRef, mut waker: Waker) -> Poll<()> {
        let mut alarms = lock(&self.0);
        alarms.schedule.swap_waker(entry_ref, &mut waker)
    }

    #[inline]
    pub(super) fn remove(&self, entry_ref: EntryRef) {
        let _waker = lock(&self.0).schedule.remove(entry_ref);
    }

    /// Rings what is due, and says when to look again.
    ///
    /// A look that was planned before `horizon` is kept. A later one is planned anew, since its
    /// alarm may be long gone, and it would keep the thread alive.
    pub(super) fn look(&self, now: Moment, horizon: Moment) -> Moment {
        loop {
            let mut alarms = lock(&self.0);
            if now < alarms.next_look && alarms.next_look < horizon {
                return alarms.next_look;
            }
            let Some(due) = alarms.schedule.take_due(now) else {
                alarms.next_look = alarms.schedule.nearest().unwrap_or(Moment::NEVER);
                return alarms.next_look;
            };
            drop(alarms);
            // The panic hook has reported any panic, and there is no caller to pass it to.
            // Its payload is leaked, since dropping that may panic too.
            mem::forget(schedule::wake(due));
        }
    }

    pub(super) fn shrink(&self) {
        lock(&self.0).schedule.shrink();
    }
}
