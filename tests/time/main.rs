//! The timer and the clocks, and how they get on with the process and the runtime around them.

#![cfg(not(aqs_loom))]

#[path = "../common/mod.rs"]
mod common;
#[path = "../framework/hook.rs"]
mod hook;

mod alarms;
#[cfg(all(target_os = "linux", not(miri)))]
mod process;
#[cfg(not(miri))]
mod runtime;

use std::time::{Duration, Instant};

use aqs::{Event, EventWait, Timeout};

const TICK: Duration = Duration::from_millis(5);
const HOUR: Duration = Duration::from_secs(3600);

/// A wait that only its time limit can end.
fn doomed(limit: Duration) -> Timeout<EventWait<'static>> {
    // One each, so that no wait touches another's queue, not even across a fork.
    Box::leak(Box::new(Event::new())).wait().timeout(limit)
}

fn assert_the_timer_works() {
    let start = Instant::now();
    assert!(doomed(TICK).block().is_err());
    assert!(start.elapsed() >= TICK, "it timed out early");
}
