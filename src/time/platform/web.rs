//! JavaScript's `performance.now` and `setTimeout`.

use core::panic::AssertUnwindSafe;
use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};
use core::time::Duration;

use futures_timer::Delay;
pub(crate) use web_time::Instant;

use crate::time::Moment;
use crate::time::moment::real_now;

/// `setTimeout` fires at once for anything longer.
const LONGEST_MILLIS: u64 = i32::MAX as u64;

pub(crate) fn read() -> Instant {
    Instant::now()
}

pub(crate) struct Alarm {
    deadline: Moment,
    /// A panic leaves nothing in it half changed.
    leg: AssertUnwindSafe<Delay>,
}

impl Alarm {
    pub(crate) fn set(deadline: Moment, waker: &Waker) -> Self {
        let millis = deadline.since(real_now()).as_nanos().div_ceil(1_000_000) as u64;
        let mut leg = Delay::new(Duration::from_millis(millis.min(LONGEST_MILLIS)));
        // It cannot have fired, since JavaScript runs timers only between turns.
        let _ = Pin::new(&mut leg).poll(&mut Context::from_waker(waker));
        Self { deadline, leg: AssertUnwindSafe(leg) }
    }

    /// A leg may end early, or be one of several, so only the clock says when it is over.
    pub(crate) fn poll(&mut self, waker: &Waker) -> Poll<()> {
        ready!(Pin::new(&mut self.leg.0).poll(&mut Context::from_waker(waker)));
        if real_now() >= self.deadline {
            return Poll::Ready(());
        }
        *self = Self::set(self.deadline, waker);
        Poll::Pending
    }
}

pub(crate) fn timer_id() -> usize {
    2
}

pub(crate) fn hold_off_forks() -> impl Sized {}
