//! Giving up, blocking and clocks.

use std::future::{Pending, Ready, pending};

use crate::pins::*;

/// Has only the required items of both traits, so that a new one breaks it.
struct Least;

impl Future for Least {
    type Output = u8;

    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<u8> {
        Poll::Pending
    }
}

impl Wait for Least {
    type Kept = char;

    fn poll_give_up(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<u8, char>> {
        Poll::Pending
    }
}

impl Clock for Least {
    type Sleep = Pending<()>;

    fn now(&self) -> Duration {
        Duration::ZERO
    }

    fn sleep_until(&self, _: Duration) -> Pending<()> {
        pending()
    }
}

functions!(Least {
    timeout(Self, Duration) -> Timeout<Self>;
    deadline(Self, Instant) -> Timeout<Self>;
    until(Self, Ready<u8>) -> Until<Self, Ready<u8>>;
    block(Self) -> u8;
    map_output(Self, fn(u8) -> bool) -> MapOutput<Self, fn(u8) -> bool>;
    slack(&Self) -> Duration;
});

waits! {
    Timeout<Least> => Result<u8, TimedOut<char>>, keeps char;
    Until<Least, Ready<()>> => Result<u8, Interrupted<char>>, keeps char;
    MapOutput<Least, fn(u8) -> bool> => bool, keeps char;
}

constant!(TimedOut('k').0, Interrupted('k').0);
errors!(TimedOut, Interrupted);
impls!(TimedOut<Least>, Interrupted<Least>: Error);
impls!(std::io::Error: From<TimedOut>);

functions!(MonotonicClock {
    new() -> Self;
});
functions!(ManualClock {
    new() -> Self;
    advance(&Self, Duration);
});
plain!(MonotonicClock, ManualClock);
impls!(MonotonicClock, ManualClock: Clock, Clone, Default);
impls!(MonotonicClock: Copy);
impls!(<MonotonicClock as Clock>::Sleep, <ManualClock as Clock>::Sleep: Debug, Send, Sync, Unpin);
