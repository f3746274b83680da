//! What ends a request's waits early: the timeout, and the closing of the layer.

use core::future::poll_fn;
use core::pin::{Pin, pin};
use core::task::Poll;
use core::time::Duration;

use super::refusal::HttpRefusal;
use crate::time::Sleep;
use crate::{Clock, Event, MonotonicClock};

pub(super) struct Deadline<'a> {
    closed: &'a Event,
    at: Duration,
    timer: Sleep,
}

impl<'a> Deadline<'a> {
    pub(super) fn new(closed: &'a Event, timeout: Duration) -> Self {
        let at = MonotonicClock.now().saturating_add(timeout);
        Self { closed, at, timer: Sleep::after(timeout) }
    }

    pub(super) fn time_left(&self) -> Duration {
        self.at.saturating_sub(MonotonicClock.now())
    }

    pub(super) async fn bound<T>(
        &mut self,
        wait: impl Future<Output = Result<T, HttpRefusal>>,
    ) -> Result<T, HttpRefusal> {
        let mut wait = pin!(wait);
        let mut closing = pin!(self.closed.wait());
        poll_fn(|cx| {
            // Closing wins over a grant that has not been seen, as it does in a bulkhead.
            if !self.closed.is_set() {
                if let Poll::Ready(answer) = wait.as_mut().poll(cx) {
                    return Poll::Ready(answer);
                }
                if closing.as_mut().poll(cx).is_pending() {
                    return Pin::new(&mut self.timer).poll(cx).map(|()| Err(HttpRefusal::TimedOut));
                }
            }
            Poll::Ready(Err(HttpRefusal::Closed))
        })
        .await
    }
}
