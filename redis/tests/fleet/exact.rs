//! The script against a model in integers, to the microsecond of the server's clock.

use std::pin::pin;
use std::task::Poll;
use std::time::{Duration, Instant};

use aqs::{ManualClock, Rate, RateLimiter};
use aqs_redis::RedisRateError;
use fastrand::Rng;
use futures::executor::block_on;
use futures::future::join_all;

use crate::puppet::{Puppet, decided, started};
use crate::{HOUR, SECOND, connected, is_limited, patient};

/// A bucket that counts what it holds, where the script counts what it lacks. A token is as many
/// units as the period has nanoseconds, and bookings take the level below zero.
struct Model {
    rate: Rate,
    level: i128,
}

impl Model {
    fn full(rate: Rate) -> Self {
        Self { rate, level: rate.period().as_nanos() as i128 * i128::from(rate.burst()) }
    }

    fn cost(&self, tokens: u32) -> i128 {
        self.rate.period().as_nanos() as i128 * i128::from(tokens)
    }

    fn advance(&mut self, time: Duration) {
        let earned = time.as_nanos() as i128 * i128::from(self.rate.tokens());
        self.level = (self.level + earned).min(self.cost(self.rate.burst()));
    }

    /// Rounded up to a microsecond.
    fn wait_for(&self, tokens: u32) -> Duration {
        let lacking = (self.cost(tokens) - self.level).max(0) as u128;
        Duration::from_micros(lacking.div_ceil(u128::from(self.rate.tokens()) * 1000) as u64)
    }

    fn take(&mut self, tokens: u32, limit: Duration) -> Result<Duration, RedisRateError> {
        let wait = self.wait_for(tokens);
        if wait > limit {
            return Err(RedisRateError::RateLimited { retry_after: wait });
        }
        self.level -= self.cost(tokens);
        Ok(wait)
    }
}

/// From 1 to `most`, with every order of magnitude about as likely as any other.
fn any_size(rng: &mut Rng, most: u64) -> u64 {
    let ceiling = most >> rng.u32(0..=most.ilog2());
    rng.u64(1..=ceiling)
}

fn any_tokens(rng: &mut Rng, most: u32) -> u32 {
    any_size(rng, most.into()) as u32
}

/// Any rate that fills its bucket within a year, so that a test's clock stays in this century.
fn any_rate(rng: &mut Rng) -> Rate {
    loop {
        let period = Duration::from_nanos(any_size(rng, u64::MAX));
        let rate = Rate::new(any_tokens(rng, u32::MAX), period);
        let rate = rate.with_burst(any_tokens(rng, u32::MAX));
        let fill = period.as_nanos() * u128::from(rate.burst()) / u128::from(rate.tokens());
        if fill < (HOUR * 24 * 365).as_nanos() {
            return rate;
        }
    }
}

/// A time at `edge`, a microsecond to either side of it, or anywhere before it.
fn around(rng: &mut Rng, edge: Duration) -> Duration {
    let edge = edge.as_micros() as u64;
    let choices = [0, edge.saturating_sub(1), edge, edge + 1, rng.u64(0..=edge)];
    Duration::from_micros(rng.choice(choices).unwrap())
}

/// Runs `case` with each of `count` rates, on a key of its own.
fn for_random_rates(count: u64, case: impl Fn(&Puppet, &str, Rate, &mut Rng)) {
    let puppet = Puppet::start();
    for seed in 0..count {
        let mut rng = Rng::with_seed(seed);
        puppet.set_clock(Puppet::START + rng.u64(..1_000_000));
        case(&puppet, &format!("seed {seed}"), any_rate(&mut rng), &mut rng);
    }
}

/// Each millisecond before a request is sent counts against its limit. A refusal books nothing, so
/// a request that was refused for such a delay is made again.
fn with_whole_limit(
    puppet: &Puppet,
    rate: Rate,
    key: &str,
    tokens: u32,
    limit: Duration,
) -> Poll<Result<(), RedisRateError>> {
    for _ in 0..100 {
        let limiter = block_on(connected(patient(puppet.client(), rate)));
        let start = Instant::now();
        let seen = decided(&limiter, key, pin!(limiter.acquire_within(key, tokens, limit)));
        match seen {
            Poll::Ready(Err(RedisRateError::RateLimited { retry_after }))
                if retry_after <= limit && start.elapsed().as_millis() > 0 => {}
            _ => return seen,
        }
    }
    panic!("{key}: tokens that came within the limit were refused each time");
}

#[test]
fn bookings_refusals_and_ttls_agree_with_the_model() {
    for_random_rates(200, |puppet, key, rate, rng| {
        let mut model = Model::full(rate);
        for _ in 0..25 {
            let tokens = rate.burst() - (any_tokens(rng, rate.burst()) - 1);
            let pause = around(rng, model.wait_for(tokens));
            puppet.advance(pause);
            model.advance(pause);

            let limit = around(rng, model.wait_for(tokens));
            let seen = with_whole_limit(puppet, rate, key, tokens, limit);
            match (model.take(tokens, limit), seen) {
                (Err(refusal), seen) => {
                    assert_eq!(seen, Poll::Ready(Err(refusal)), "{key}, {rate:?}");
                    continue;
                }
                (Ok(wait), Poll::Pending) => assert!(!wait.is_zero(), "{key}, {rate:?}"),
                // A short sleep may be over within the poll.
                (Ok(wait), Poll::Ready(seen)) => assert!(seen.is_ok() && wait < SECOND, "{key}"),
            }
            let full_in = model.wait_for(rate.burst());
            let ttl = puppet.ttl() - SECOND * 2;
            assert!(ttl.abs_diff(full_in * 2) < SECOND / 100, "{key}, {rate:?}");
        }
    });
}

#[test]
fn it_admits_what_the_local_limiter_admits() {
    for_random_rates(100, |puppet, key, rate, rng| {
        let clock = ManualClock::new();
        let local = RateLimiter::with_clock(rate, clock.clone());
        for _ in 0..25 {
            let tokens = any_tokens(rng, rate.burst()).max(rate.burst() / 4);
            let pause = around(rng, local.wait_time(tokens).unwrap());
            puppet.advance(pause);
            clock.advance(pause);
            let expected = local.try_acquire_many(tokens).is_ok();
            assert_eq!(puppet.take(rate, key, tokens).is_ok(), expected, "{key}, {rate:?}");
        }
    });
}

#[test]
fn requests_that_share_a_call_are_decided_one_by_one_in_order() {
    for_random_rates(100, |puppet, key, rate, rng| {
        let mut model = Model::full(rate);
        for _ in 0..5 {
            let sizes = [(); 3].map(|()| any_tokens(rng, rate.burst()));
            let costs: Vec<_> = (0..20).map(|_| rng.choice(sizes).unwrap()).collect();
            let limiter = patient(puppet.client(), rate);
            let ask = |&n| limiter.try_acquire_many(key, n);
            let first = puppet.held(ask(&costs[0]));
            let requests =
                join_all([first].into_iter().chain(costs[1..].iter().map(ask).map(started)));
            puppet.open_gate();

            let seen: Vec<_> = block_on(requests).into_iter().map(is_limited).collect();
            let expected = costs.iter().map(|&n| model.take(n, Duration::ZERO).is_err());
            assert_eq!(seen, Vec::from_iter(expected), "{key}, {rate:?}");
            // A bucket that fills within two round trips does not wait for the call that is held.
            let fills_slowly = Model { rate, level: 0 }.wait_for(rate.burst()) > SECOND * 10;
            assert!(limiter.counts().calls <= 2 || !fills_slowly, "{key}, {rate:?}");

            let pause = around(rng, model.wait_for(rate.burst()));
            puppet.advance(pause);
            model.advance(pause);
        }
    });
}

#[test]
fn the_slowest_rate_and_the_longest_wait_are_exact() {
    let (puppet, year) = (Puppet::start(), HOUR * 24 * 365);
    let rate = Rate::new(3, year * 70 + Duration::from_nanos(1));
    let mut model = Model::full(rate);
    let limiter = patient(puppet.client(), rate);
    for tokens in [3, 1] {
        model.take(tokens, Duration::MAX).unwrap();
        let _ =
            decided(&limiter, "ada", pin!(limiter.acquire_within("ada", tokens, Duration::MAX)));
    }
    assert_eq!(puppet.take(rate, "ada", 3), model.take(3, Duration::ZERO).map(drop));
    assert!(is_limited(block_on(limiter.acquire_within("ada", 1, Duration::MAX))));
}
