//! Waiting for a reading of any clock, whose sleeps may end early.

use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::time::Duration;

use super::Clock;

pin_project_lite::pin_project! {
    /// Room for a clock's sleep `S`, toward a time that may move between polls.
    pub(crate) struct Wakeup<S> {
        #[pin]
        sleep: Option<S>,
        set_for: Duration,
    }
}

impl<S: Future<Output = ()>> Wakeup<S> {
    pub(crate) const fn new() -> Self {
        Self { sleep: None, set_for: Duration::ZERO }
    }

    /// Ready once a sleep has ended and `clock` reads at least `time`.
    pub(crate) fn poll_at<C: Clock<Sleep = S>>(
        self: Pin<&mut Self>,
        clock: &C,
        time: Duration,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        let mut this = self.project();
        // Projected: a shared borrow would cover a user's suspended sleep, and end its own borrows.
        if this.sleep.as_mut().as_pin_mut().is_none() || *this.set_for != time {
            this.sleep.set(Some(clock.sleep_until(time)));
            *this.set_for = time;
        }
        ready!(this.sleep.as_mut().as_pin_mut().expect("the sleep has been set").poll(cx));
        this.sleep.set(None);
        if clock.now() >= time {
            return Poll::Ready(());
        }
        // Yield rather than loop: a clock whose sleeps end early must not stall the thread.
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// Drops the sleep, so that it wakes nobody.
    pub(crate) fn cancel(self: Pin<&mut Self>) {
        self.project().sleep.set(None);
    }
}
