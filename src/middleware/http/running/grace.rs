//! How long a client may keep its request's shared permits idle.
//!
//! A request starts with some grace. Its stalls use that up together, and two things earn it back:
//! the bytes that its client moves, and time without a stall. So a fast transfer or a prompt reader's
//! stream keeps its permits however long it lasts, and a trickle does not.

use core::time::Duration;

/// What one byte earns. A client that moves 25 MB a second breaks even.
const PER_BYTE: Duration = Duration::from_nanos(40);

/// Time without a stall earns one part in this many.
const BUSY_EARNS_ONE_IN: u32 = 16;

/// No timer can measure less than this, which is what 1,000 bytes earn.
const LEAST: Duration = Duration::from_micros(40);

/// An alarm may ring early by one part in this many of what is left, so that it need not be set
/// again for every frame.
const EARLY_ONE_IN: u32 = 16;

pub(super) struct Grace {
    whole: Duration,
    /// As of the start of the present stall, if there is one.
    left: Duration,
    stalled_since: Option<Duration>,
    /// When the last stall under the present permits ended.
    busy_since: Option<Duration>,
    /// When the alarm that has been set will ring.
    alarm: Option<Duration>,
    /// The length of the finished stalls under the present permits.
    idle: Duration,
}

impl Grace {
    pub(super) const fn new(whole: Duration) -> Self {
        Self {
            whole,
            left: whole,
            stalled_since: None,
            busy_since: None,
            alarm: None,
            idle: Duration::ZERO,
        }
    }

    /// The client has moved `bytes` since the last stall.
    pub(super) fn start_stall(&mut self, now: Duration, bytes: usize) {
        if self.stalled_since.is_none() {
            let earned = PER_BYTE * bytes.try_into().unwrap_or(u32::MAX);
            let busy = self.busy_since.take().map_or(Duration::ZERO, |it| now.saturating_sub(it));
            self.left =
                (self.left + earned).saturating_add(busy / BUSY_EARNS_ONE_IN).min(self.whole);
            self.stalled_since = Some(now);
        }
    }

    pub(super) fn end_stall(&mut self, now: Duration) {
        if let Some(since) = self.stalled_since.take() {
            let stalled = now.saturating_sub(since);
            self.left = self.left.saturating_sub(stalled);
            self.idle = self.idle.saturating_add(stalled);
            self.busy_since = Some(now);
        }
    }

    /// When to set the alarm for, unless the one that is set will do.
    pub(super) fn new_alarm(&mut self) -> Option<Duration> {
        let deadline = self.stalled_since?.saturating_add(self.left);
        let earliest = deadline.saturating_sub(self.left / EARLY_ONE_IN);
        if self.alarm.is_some_and(|alarm| alarm >= earliest) {
            return None;
        }
        self.alarm = Some(deadline);
        self.alarm
    }

    pub(super) fn ring(&mut self) {
        self.alarm = None;
        if self.stalled_since.is_some() {
            self.left = Duration::ZERO;
        }
    }

    /// Whether a stall has outlasted the grace. If so, the count starts again for the next permits.
    pub(super) fn take_if_spent(&mut self) -> bool {
        let is_spent = self.stalled_since.is_some() && self.left < LEAST;
        if is_spent {
            self.stalled_since = None;
            self.idle = Duration::ZERO;
        }
        is_spent
    }

    pub(super) const fn idle(&self) -> Duration {
        self.idle
    }
}
