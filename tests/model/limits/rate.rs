//! The rate limiter against a model that lives through every nanosecond.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use aqs::{ManualClock, Rate, RateError, RateLimiter, TryRateError};
use proptest::prelude::*;

use crate::harness::{Driven, Machine, SLOTS, Seen, assert_agree, boxed};

/// Every rate is so many tokens in seven nanoseconds, so the model counts sevenths of a token.
const PERIOD: u32 = 7;

fn rate(tokens: u32, burst: u32) -> Rate {
    Rate::new(tokens, Duration::from_nanos(PERIOD.into())).with_burst(burst)
}

#[derive(Clone, Debug)]
enum Action {
    Advance(u64),
    Try(u32),
    SetRate(Rate),
    Close,
}

struct Model {
    rate: Rate,
    sevenths: u32,
    closed: bool,
    queue: VecDeque<usize>,
    wants: [u32; SLOTS],
    seen: [Seen; SLOTS],
}

impl Model {
    fn claimed(&self) -> u32 {
        self.queue.iter().map(|&slot| self.wants[slot]).sum()
    }

    fn earn(&mut self, sevenths: u32) {
        self.sevenths = (self.sevenths + sevenths).min(self.rate.burst() * PERIOD);
    }

    /// `None` if the request has to wait.
    fn take(&mut self, tokens: u32, has_turn: bool) -> Option<Result<(), RateError>> {
        if self.closed {
            Some(Err(RateError::Closed))
        } else if tokens > self.rate.burst() {
            Some(Err(RateError::ExceedsBurst))
        } else if has_turn || tokens == 0 {
            self.sevenths = self.sevenths.checked_sub(tokens * PERIOD)?;
            Some(Ok(()))
        } else {
            None
        }
    }

    fn try_take(&mut self, tokens: u32) -> Result<(), TryRateError> {
        if let Some(outcome) = self.take(tokens, self.queue.is_empty()) {
            return outcome.map_err(TryRateError::from);
        }
        let suffices = |ns: &u32| {
            self.sevenths + ns * self.rate.tokens() >= (self.claimed() + tokens) * PERIOD
        };
        let retry_after = Duration::from_nanos((0..).find(suffices).unwrap().into());
        Err(TryRateError::RateLimited { retry_after })
    }

    fn wake(&mut self, how_many: usize) {
        self.queue.iter().take(how_many).for_each(|&slot| self.seen[slot] = Seen::Woken);
    }

    fn leave(&mut self, slot: usize, seen: Seen) {
        let was_first = self.queue.front() == Some(&slot);
        self.queue.retain(|&waiter| waiter != slot);
        self.seen[slot] = seen;
        self.wake(was_first.into());
    }
}

impl Machine<u32, Action> for Model {
    fn create(&mut self, slot: usize, tokens: u32) {
        (self.wants[slot], self.seen[slot]) = (tokens, Seen::Unpolled);
    }

    fn poll(&mut self, slot: usize, _: bool) {
        let is_new = self.seen[slot] == Seen::Unpolled;
        let has_turn = self.queue.front().is_none_or(|&first| first == slot);
        if !(is_new || has_turn || self.closed) {
            return;
        }
        match self.take(self.wants[slot], has_turn) {
            Some(outcome) => self.leave(slot, Seen::Done(format!("{outcome:?}"))),
            None => {
                self.queue.extend(is_new.then_some(slot));
                self.seen[slot] = Seen::Waiting;
            }
        }
    }

    fn drop_slot(&mut self, slot: usize) {
        self.leave(slot, Seen::Empty);
    }

    fn act(&mut self, action: Action) -> String {
        match action {
            Action::Try(tokens) => return format!("{:?}", self.try_take(tokens)),
            Action::Advance(nanos) => {
                (0..nanos).for_each(|_| self.earn(self.rate.tokens()));
                let is_due = |&first: &usize| self.wants[first] * PERIOD <= self.sevenths;
                self.wake(self.queue.front().is_some_and(is_due).into());
            }
            Action::SetRate(rate) => {
                self.rate = rate;
                self.earn(0);
                self.wake(1);
            }
            Action::Close => {
                self.closed = true;
                self.wake(SLOTS);
            }
        }
        (self.sevenths / PERIOD).saturating_sub(self.claimed()).to_string()
    }

    fn seen(&self, slot: usize) -> Seen {
        self.seen[slot].clone()
    }
}

fn act(limiter: &RateLimiter<ManualClock>, clock: &ManualClock, action: Action) -> String {
    match action {
        Action::Try(tokens) => return format!("{:?}", limiter.try_acquire_many(tokens)),
        Action::Advance(nanos) => clock.advance(Duration::from_nanos(nanos)),
        Action::SetRate(rate) => limiter.set_rate(rate),
        Action::Close => limiter.close(),
    }
    limiter.available_tokens().to_string()
}

#[test]
fn a_rate_limiter_follows_its_model() {
    let actions = prop_oneof![
        20 => (0..12_u64).prop_map(Action::Advance),
        8 => (0..5_u32).prop_map(Action::Try),
        5 => (1..10_u32, 1..6_u32).prop_map(|(tokens, burst)| Action::SetRate(rate(tokens, burst))),
        1 => Just(Action::Close),
    ];
    assert_agree(0..5_u32, actions, || {
        let (rate, clock) = (rate(2, 4), ManualClock::new());
        let limiter = Arc::new(RateLimiter::with_clock(rate, clock.clone()));
        let owned = Arc::clone(&limiter);
        let start = move |tokens| {
            let limiter = Arc::clone(&owned);
            boxed(async move { limiter.acquire_many(tokens).await }, |out| format!("{out:?}"))
        };
        let (queue, wants, seen) = Default::default();
        let model = Model { rate, sevenths: 4 * PERIOD, closed: false, queue, wants, seen };
        (Driven::new(start, move |action| act(&limiter, &clock, action)), model)
    });
}
