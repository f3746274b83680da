//! The timer thread: when it starts, looks and ends.

use core::time::Duration;
use std::io;
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread::Builder;

use super::{Shard, Timer, process};
use crate::time::Moment;
use crate::time::moment::real_now;
use crate::unwind::lock;

/// The longest that the thread sleeps. Cancelling tells it nothing, so this is how it learns that
/// no alarm is left. It ends if none has come after one more such sleep.
const PATROL: Duration = Duration::from_secs(3);

pub(super) struct Planner {
    plan: Mutex<Plan>,
    hastened: Condvar,
}

struct Plan {
    /// No later than any shard's, except those that the thread has yet to report on.
    next_look: Moment,
    running: bool,
}

impl Planner {
    pub(super) const fn new() -> Self {
        let plan = Plan { next_look: Moment::NEVER, running: false };
        Self { plan: Mutex::new(plan), hastened: Condvar::new() }
    }

    /// Sleeps until `wanted`, a nearer look that was asked for, or the next patrol. Gives `false`
    /// if nobody needs the thread, which then no longer counts as running.
    fn sleep(&self, wanted: Moment) -> bool {
        let mut plan = lock(&self.plan);
        let patrol = real_now().plus(PATROL);
        plan.next_look = plan.next_look.min(wanted);
        loop {
            let left = plan.next_look.min(patrol).since(real_now());
            if left.is_zero() {
                plan.running = plan.next_look != Moment::NEVER;
                plan.next_look = Moment::NEVER;
                return plan.running;
            }
            plan = self.hastened.wait_timeout(plan, left).unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

impl Timer {
    /// Sees to it that the thread looks at every shard by `deadline`.
    #[cold]
    pub(super) fn look_by(&'static self, deadline: Moment) -> io::Result<()> {
        let mut plan = lock(&self.planner.plan);
        if !plan.running {
            process::spawn(Builder::new().name("aqs-timer".into()), || self.run())?;
            plan.running = true;
        }
        if deadline < plan.next_look {
            plan.next_look = deadline;
            drop(plan);
            self.planner.hastened.notify_one();
        }
        Ok(())
    }

    fn run(&self) {
        let mut wanted = Moment::NEVER;
        while self.planner.sleep(wanted) {
            let now = real_now();
            let looks = self.shards.iter().map(|shard| shard.look(now, now.plus(PATROL)));
            wanted = looks.fold(Moment::NEVER, Moment::min);
        }
        self.shards.iter().for_each(Shard::shrink);
    }
}
