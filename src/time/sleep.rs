//! A future that waits for the clock.

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::time::Duration;

use super::host::Alarm;
use super::moment::nanos;
use super::{Instant, Moment, now};

/// Reads no clock and sets no alarm until it is polled, nor at all if it has no end.
pub struct Sleep(Stage);

enum Stage {
    /// In nanoseconds.
    After(u64),
    Until(Instant),
    At(Moment),
    Armed(Alarm),
    Over,
}

impl Sleep {
    #[inline]
    pub(crate) fn after(duration: Duration) -> Self {
        Self(Stage::After(nanos(duration)))
    }

    #[inline]
    pub(crate) const fn until(deadline: Instant) -> Self {
        Self(Stage::Until(deadline))
    }

    pub(super) fn since_origin(deadline: Duration) -> Self {
        Self(Stage::At(Moment::from_origin(deadline)))
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let due = match self.0 {
            Stage::After(0) | Stage::Over => None,
            Stage::After(u64::MAX) | Stage::At(Moment::NEVER) => {
                return Poll::Pending;
            }
            Stage::After(nanos) => Some(now().plus(Duration::from_nanos(nanos))),
            Stage::Until(deadline) => {
                self.0 = Stage::At(Moment::of(deadline));
                return self.poll(cx);
            }
            Stage::At(deadline) => (now() < deadline).then_some(deadline),
            Stage::Armed(ref mut alarm) => {
                ready!(alarm.poll(cx.waker()));
                self.0 = Stage::Over;
                None
            }
        };
        let Some(due) = due else { return Poll::Ready(()) };
        self.0 = Stage::Armed(Alarm::set(due, cx.waker()));
        Poll::Pending
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").finish_non_exhaustive()
    }
}
