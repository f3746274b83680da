//! An alarm that no task awaits, whose waker does the work itself.

use core::task::Waker;
use core::time::Duration;

use super::host::PausedAlarm;
use super::moment::real_now;
use super::platform;

/// An idle runtime moves a paused clock to its next alarm, so alarms at doubling intervals would run
/// that clock to the end of time. An alarm that is further off than this hour rings in real time.
const LONGEST_PAUSED_NANOS: u64 = 3600 * 1_000_000_000;

/// It rings on the platform's timer, and so needs nothing of a runtime. Only a runtime whose clock
/// is paused rings it instead, for as long as that runtime can.
pub(crate) struct BackgroundAlarm(Ringer);

enum Ringer {
    Platform(platform::Alarm),
    Paused(PausedAlarm),
}

impl BackgroundAlarm {
    pub(crate) fn set(nanos: u64, waker: &Waker) -> Self {
        if nanos > LONGEST_PAUSED_NANOS {
            return Self::real(nanos, waker);
        }
        PausedAlarm::set(nanos, waker)
            .map_or_else(|| Self::real(nanos, waker), |it| Self(Ringer::Paused(it)))
    }

    fn real(nanos: u64, waker: &Waker) -> Self {
        let deadline = real_now().plus(Duration::from_nanos(nanos));
        Self(Ringer::Platform(platform::Alarm::set(deadline, waker)))
    }

    /// If it has not, it will wake `waker`. Do not ask again once it has.
    pub(crate) fn has_rung(&mut self, waker: &Waker) -> bool {
        match &mut self.0 {
            Ringer::Platform(alarm) => alarm.poll(waker).is_ready(),
            Ringer::Paused(alarm) => alarm.has_rung(waker).unwrap_or_else(|nanos| {
                *self = Self::real(nanos, waker);
                false
            }),
        }
    }

    /// Names the timer that this was last set on or asked of. The name is not zero.
    pub(crate) fn timer(&self) -> usize {
        match &self.0 {
            Ringer::Platform(_) => platform::timer_id(),
            Ringer::Paused(alarm) => alarm.timer(),
        }
    }

    /// The [`timer`](Self::timer) of an alarm that this thread would set now.
    #[inline]
    pub(crate) fn current_timer() -> usize {
        PausedAlarm::current_timer().unwrap_or_else(platform::timer_id)
    }
}
