//! One reading of the clock for a flood of long timeouts.
//!
//! A reading costs as much as all the rest of an alarm. So a thread that sets very many asks the
//! timer thread to look soon, and leaves it to start the time of those that are still set by then.
//! That makes them late by about [`SPAN`], and never early.

use core::mem;
use core::time::Duration;

use crate::time::Moment;
use crate::time::moment::{Due, real_now};

const SPAN: Duration = Duration::from_millis(5);
/// So many readings in one span cost more than waking the timer thread.
const MANY: u32 = 512;
/// The shortest timeout, in nanoseconds, to which a span makes little difference.
const LONG: u64 = 100 * SPAN.as_nanos() as u64;

pub(super) struct Flood {
    /// The long timeouts of the span that ends at `until`. At `MANY` it stays until the next look.
    count: u32,
    until: Moment,
}

impl Flood {
    pub(super) const fn new() -> Self {
        Self { count: 0, until: Moment(0) }
    }

    /// Gives `due` as it is to be kept, and by when the timer thread must look at it.
    #[inline]
    pub(super) fn admit(&mut self, due: Due) -> (Due, Moment) {
        let is_long = matches!(due, Due::After(LONG..));
        if is_long && self.count == MANY {
            return (due, self.until);
        }
        let deadline = due.moment(|| {
            let now = real_now();
            if is_long {
                self.count_one(now);
            }
            now
        });
        (Due::At(deadline), deadline)
    }

    /// Whether there was one, whose alarms must now be started.
    pub(super) fn end(&mut self) -> bool {
        mem::take(&mut self.count) == MANY
    }

    fn count_one(&mut self, now: Moment) {
        if self.until < now {
            *self = Self { count: 0, until: now.plus(SPAN) };
        }
        self.count += 1;
    }
}
