//! A clock's slack: one sleep serves several waiters, and no token is lost by it.

use std::time::Duration;

use aqs::{Clock, ManualClock, Rate, RateLimiter};

use super::{NANOSECOND, SECOND};
use crate::common::queue;

struct Sleepy(ManualClock, Duration);

impl Clock for Sleepy {
    type Sleep = <ManualClock as Clock>::Sleep;

    fn now(&self) -> Duration {
        self.0.now()
    }

    fn sleep_until(&self, deadline: Duration) -> Self::Sleep {
        self.0.sleep_until(deadline)
    }

    fn slack(&self) -> Duration {
        self.1
    }

    fn is_manual(&self) -> bool {
        true
    }
}

#[test]
fn a_backlog_oversleeps_by_the_least_of_the_slack_its_claims_and_a_quarter_of_the_room() {
    // At one token a second, each of these counts tokens and seconds alike.
    for (slack, behind, burst, overslept) in
        [(2, 9, 41, 2), (9, 3, 41, 3), (9, 9, 17, 4), (9, 0, 41, 0), (9, 9, 1, 0)]
    {
        let clock = ManualClock::new();
        let rate = Rate::per_second(1).with_burst(burst);
        let limiter = RateLimiter::with_clock(rate, Sleepy(clock.clone(), SECOND * slack));
        limiter.try_acquire_many(burst).unwrap();
        let leaver = queue(limiter.acquire());
        let mut waiters: Vec<_> = (0..=behind).map(|_| queue(limiter.acquire())).collect();
        drop(leaver);
        assert!(waiters[0].poll().is_pending());

        clock.advance(SECOND * (1 + overslept) - NANOSECOND);
        assert!(!waiters[0].is_woken());
        clock.advance(NANOSECOND);
        for served in &mut waiters[..=overslept as usize] {
            assert_eq!(served.woken(), Ok(()));
        }
        assert_eq!(limiter.available_tokens(), 0);
    }
}
