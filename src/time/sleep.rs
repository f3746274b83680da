//! A future that waits for the real clock.

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::Moment;
use super::timer::Alarm;

/// Reads no clock and sets no alarm until it is polled.
pub struct Sleep(Stage);

enum Stage {
    After(Duration),
    Until(Instant),
    At(Moment),
    Armed(Alarm),
    /// The deadline lies beyond what an `Instant` can hold.
    Forever,
}

impl Sleep {
    #[inline]
    pub(crate) const fn after(duration: Duration) -> Self {
        Self(Stage::After(duration))
    }

    #[inline]
    pub(crate) const fn until(deadline: Instant) -> Self {
        Self(Stage::Until(deadline))
    }

    /// Its first poll reads no clock, so a moment that has passed rings soon and not at once.
    #[allow(dead_code, reason = "for leases")]
    #[inline]
    pub(crate) const fn at(moment: Moment) -> Self {
        Self(Stage::At(moment))
    }

    pub(super) const fn forever() -> Self {
        Self(Stage::Forever)
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let deadline = match &mut self.0 {
            Stage::Armed(alarm) => return alarm.poll(cx.waker()),
            Stage::Forever => return Poll::Pending,
            Stage::After(Duration::ZERO) => return Poll::Ready(()),
            Stage::Until(deadline) if *deadline <= Instant::now() => return Poll::Ready(()),
            Stage::After(duration) => Instant::now().checked_add(*duration),
            Stage::Until(deadline) => Some(*deadline),
            Stage::At(moment) => Some(moment.instant()),
        };
        self.0 = deadline.map_or(Stage::Forever, |at| Stage::Armed(Alarm::set(at, cx.waker())));
        Poll::Pending
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").finish_non_exhaustive()
    }
}
