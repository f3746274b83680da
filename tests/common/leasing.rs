//! A clock that a test moves, under which a limiter still has leases.

use std::time::Duration;

use aqs::{Clock, ManualClock};

/// The tokens come when the test says, while the leases run on their usual timer.
#[derive(Clone, Default)]
pub struct Leasing(ManualClock);

impl Leasing {
    pub fn advance(&self, by: Duration) {
        self.0.advance(by);
    }
}

impl Clock for Leasing {
    type Sleep = <ManualClock as Clock>::Sleep;

    fn now(&self) -> Duration {
        self.0.now()
    }

    fn sleep_until(&self, deadline: Duration) -> Self::Sleep {
        self.0.sleep_until(deadline)
    }
}
