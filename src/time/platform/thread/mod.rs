//! `std`'s clock, and a timer with a thread of its own.
//!
//! Each thread sets its alarms in a [`Shard`] of its own. A shard knows when the timer thread will
//! next look at it, and only an alarm that is due before then has to tell the [`Planner`].
//!
//! No foreign code runs under either's lock. A shard's may be held while the planner's is taken.

mod planner;
#[cfg_attr(
    all(
        not(miri),
        any(
            target_os = "linux",
            target_os = "android",
            target_vendor = "apple",
            target_os = "freebsd",
            target_os = "netbsd",
            target_os = "openbsd",
            target_os = "dragonfly",
            target_os = "illumos",
            target_os = "solaris",
        )
    ),
    path = "unix.rs"
)]
pub(super) mod process;
mod shard;
mod tenancy;

use core::task::{Poll, Waker};
pub(crate) use std::time::Instant;

use planner::Planner;
pub(crate) use process::hold_off_forks;
use shard::Shard;

use crate::time::Moment;
use crate::time::racy::Racy;
use crate::time::schedule::EntryRef;

const SHARDS: usize = 64;

/// The child of a `fork` abandons it, since any of its locks may be held by a thread that is gone,
/// and its wakers belong to the parent's tasks.
static TIMER: Racy<Timer> = Racy::new();

struct Timer {
    shards: [Shard; SHARDS],
    planner: Planner,
}

impl Timer {
    fn new() -> Self {
        process::prepare_for_forks();
        Self { shards: [const { Shard::new() }; SHARDS], planner: Planner::new() }
    }
}

#[inline]
pub(crate) fn read() -> Instant {
    Instant::now()
}

/// The timer's address. An abandoned timer is leaked, so no other takes its place.
#[inline]
pub(crate) fn timer_id() -> usize {
    TIMER.get().map_or(2, |timer| core::ptr::from_ref(timer).addr())
}

pub(crate) struct Alarm {
    deadline: Moment,
    shard: &'static Shard,
    /// `None` only while it is dropped.
    entry_ref: Option<EntryRef>,
}

impl Alarm {
    #[inline]
    pub(crate) fn set(deadline: Moment, waker: &Waker) -> Self {
        let timer = TIMER.get_or_init(Timer::new);
        let shard = &timer.shards[tenancy::shard_index()];
        match shard.insert(deadline, waker.clone(), || timer.look_by(deadline)) {
            Ok(entry_ref) => Self { deadline, shard, entry_ref: Some(entry_ref) },
            Err(error) => panic!("the timer thread could not be started: {error}"),
        }
    }

    pub(crate) fn poll(&mut self, waker: &Waker) -> Poll<()> {
        let Some(entry_ref) = self.entry_ref.as_ref().filter(|entry_ref| !entry_ref.is_due())
        else {
            return Poll::Ready(());
        };
        if self.is_inherited() {
            *self = Self::set(self.deadline, waker);
            return Poll::Pending;
        }
        self.shard.swap_waker(entry_ref, waker.clone())
    }

    /// Whether it was set before a `fork`, in a timer that this process has abandoned.
    #[inline]
    fn is_inherited(&self) -> bool {
        TIMER
            .get()
            .is_none_or(|timer| !timer.shards.as_ptr_range().contains(&&raw const *self.shard))
    }
}

impl Drop for Alarm {
    // Not inlined, so that dropping a wait that set no alarm stays one comparison.
    fn drop(&mut self) {
        if let Some(entry_ref) = self.entry_ref.take().filter(|_| !self.is_inherited()) {
            self.shard.remove(entry_ref);
        }
    }
}
