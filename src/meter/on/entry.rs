//! What one request has added to the gauges.

use alloc::sync::Arc;
use core::time::Duration;

use super::series::Series;
use crate::meter::Outcome;
use crate::time::HAS_TIMER;
use crate::{Clock, MonotonicClock};

/// Dropping it takes the request out of the gauges. If it was still queued, it was cancelled.
pub(super) struct Entry {
    series: Arc<Series>,
    /// The permits that it will hold if it is admitted.
    wanted: u32,
    /// Its part of `aqs_running`.
    held: f64,
    queued_at: Option<Duration>,
    /// Whether it was counted before this wait.
    pub(super) was_admitted: bool,
}

impl Entry {
    #[inline]
    pub(super) fn new(series: &Arc<Series>, wanted: u32) -> Self {
        Self { series: Arc::clone(series), wanted, held: 0.0, queued_at: None, was_admitted: false }
    }

    pub(super) fn join_queue(&mut self) {
        if self.queued_at.is_none() {
            self.queued_at = Some(now());
            self.series.join_queue();
        }
    }

    #[inline]
    pub(super) fn leave_queue(&mut self) {
        if let Some(queued_at) = self.queued_at.take() {
            self.series.leave_queue(now().saturating_sub(queued_at));
        }
    }

    #[inline]
    pub(super) fn end(&mut self, outcome: Outcome) {
        self.leave_queue();
        self.series.count(outcome);
        if outcome == Outcome::Admitted {
            self.hold(self.wanted.into());
        }
    }

    #[inline]
    pub(super) fn hold(&mut self, permits: f64) {
        if permits > self.held {
            self.series.add_running(permits - self.held);
        } else if permits < self.held {
            self.series.remove_running(self.held - permits);
        }
        self.held = permits;
    }

    pub(super) fn split(&mut self, permits: f64) -> Self {
        self.held -= permits;
        let mut part = Self::new(&self.series, 0);
        part.held = permits;
        part
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        if self.queued_at.is_some() && !self.was_admitted {
            self.series.count(Outcome::Cancelled);
        }
        self.leave_queue();
        self.hold(0.0);
    }
}

/// A semaphore can wait on a target that has no clock.
fn now() -> Duration {
    if HAS_TIMER { MonotonicClock.rough_now() } else { Duration::ZERO }
}
