//! A future that waits for the clock.

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::time::Duration;

use super::host::Alarm;
use super::{Instant, Moment, now};

/// Reads no clock and sets no alarm until it is polled, nor at all if it has no end.
pub struct Sleep(Stage);

enum Stage {
    After(Duration),
    Until(Instant),
    SinceOrigin(Duration),
    At(Moment),
    Armed(Alarm),
    Over,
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

    pub(super) const fn since_origin(deadline: Duration) -> Self {
        Self(Stage::SinceOrigin(deadline))
    }

    /// Its first poll reads no clock, so a moment that has passed rings soon and not at once.
    #[allow(dead_code, reason = "for leases")]
    #[inline]
    pub(crate) const fn at(moment: Moment) -> Self {
        Self(Stage::At(moment))
    }
}

/// `deadline`, unless it has passed.
fn ahead(deadline: Moment) -> Option<Moment> {
    (deadline == Moment::NEVER || now() < deadline).then_some(deadline)
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let deadline = match self.0 {
            Stage::After(Duration::ZERO) | Stage::Over => None,
            Stage::After(duration) if Moment::from_origin(duration) == Moment::NEVER => {
                Some(Moment::NEVER)
            }
            Stage::After(duration) => Some(now().plus(duration)),
            Stage::Until(deadline) => ahead(Moment::of(deadline)),
            Stage::SinceOrigin(deadline) => ahead(Moment::from_origin(deadline)),
            Stage::At(deadline) => Some(deadline),
            Stage::Armed(ref mut alarm) => {
                ready!(alarm.poll(cx.waker()));
                None
            }
        };
        let Some(deadline) = deadline else {
            self.0 = Stage::Over;
            return Poll::Ready(());
        };
        if deadline != Moment::NEVER {
            self.0 = Stage::Armed(Alarm::set(deadline, cx.waker()));
        }
        Poll::Pending
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").finish_non_exhaustive()
    }
}
