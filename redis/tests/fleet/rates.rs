//! A rate for each key, and two rates that meet one bucket.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use aqs::Rate;
use fastrand::Rng;
use futures::executor::block_on;

use crate::puppet::{Puppet, started};
use crate::{HOUR, SECOND, hourly, is_limited, patient};

const MICROSECOND: Duration = Duration::from_micros(1);

#[test]
fn a_new_rate_keeps_the_tokens_that_are_owed() {
    let puppet = Puppet::start();
    let (slow, fast) = (hourly(10), Rate::per_second(7).with_burst(10));
    for (key, old, new) in [("raised", slow, fast), ("lowered", fast, slow)] {
        puppet.take(old, key, 6).unwrap();
        puppet.advance(MICROSECOND);
        assert!(is_limited(puppet.take(new, key, 5)));
        assert_eq!(puppet.take(new, key, 4), Ok(()));
        assert!(is_limited(puppet.take(new, key, 1)) && is_limited(puppet.take(old, key, 1)));
    }
}

#[test]
fn a_faster_rate_takes_over_even_when_it_is_refused() {
    let (puppet, fast) = (Puppet::start(), Rate::per_second(1));
    puppet.take(hourly(1), "ada", 1).unwrap();
    let retry_after = puppet.take(fast, "ada", 1).unwrap_err().retry_after().unwrap();
    assert!((SECOND..=SECOND + MICROSECOND).contains(&retry_after));
    assert!(puppet.ttl() < SECOND * 5);
    puppet.advance(retry_after);
    assert_eq!(puppet.take(fast, "ada", 1), Ok(()));
}

#[test]
fn a_much_slower_rate_does_not_lock_a_key_out() {
    let (puppet, fast) = (Puppet::start(), Rate::per_second(1_000_000).with_burst(50_000));
    puppet.take(fast, "ada", 50_000).unwrap();
    let limiter = patient(puppet.client(), hourly(1));
    let retry_after = block_on(limiter.try_acquire("ada")).unwrap_err().retry_after().unwrap();
    assert!(retry_after < Duration::from_millis(51), "{retry_after:?}");
    puppet.advance(retry_after);
    std::thread::sleep(retry_after);
    assert_eq!(block_on(limiter.try_acquire("ada")), Ok(()));
}

#[test]
fn two_rates_together_admit_no_more_than_the_larger_burst_and_the_faster_rate() {
    let puppet = Puppet::start();
    for seed in 0..20 {
        let (mut rng, key) = (Rng::with_seed(seed), format!("seed {seed}"));
        let rates = [(); 2].map(|()| Rate::per_second(rng.u32(1..200)).with_burst(rng.u32(1..20)));
        let [slow, fast] = [u32::min, u32::max].map(|it| it(rates[0].tokens(), rates[1].tokens()));
        let burst = rates[0].burst().max(rates[1].burst());

        let mut admitted_at = Vec::new();
        for step in 0..200_u32 {
            if puppet.take(rates[rng.usize(..2)], &key, 1).is_ok() {
                admitted_at.push(step);
            }
            puppet.advance(Duration::from_millis(2));
        }
        for (n, first) in admitted_at.iter().enumerate() {
            for (count, last) in (1..).zip(&admitted_at[n..]) {
                assert!(count <= burst + fast * (last - first) / 500, "{key}, {rates:?}");
            }
        }
        assert!(admitted_at.len() as u32 >= slow * 2 / 5, "{key}, {rates:?}");
    }
}

#[test]
fn switching_back_and_forth_loses_next_to_nothing() {
    let puppet = Puppet::start();
    let rates = [3_000_000_001, 4_000_000_000].map(|it| Rate::per_second(it).with_burst(1001));
    for n in 0..1000 {
        assert_eq!(puppet.take(rates[n % 2], "ada", 1), Ok(()));
    }
    assert!(is_limited(puppet.take(rates[0], "ada", 2)));
}

#[test]
fn a_new_answer_of_the_rate_function_applies_at_once() {
    let (puppet, burst) = (Puppet::start(), Arc::new(AtomicU32::new(1)));
    let plan = Arc::clone(&burst);
    let limiter =
        patient(puppet.client(), hourly(1)).with_rates(move |_| hourly(plan.load(Relaxed)));
    block_on(limiter.try_acquire("ada")).unwrap();
    assert!(is_limited(block_on(limiter.acquire_within("ada", 1, HOUR / 2))));

    // Each of these is judged by the burst that it was made under.
    let ask = |tokens| {
        burst.store(tokens, Relaxed);
        limiter.try_acquire("ada")
    };
    let first = puppet.held(ask(3));
    let [a, b, c, d] = [4, 4, 5, 3].map(|tokens| started(ask(tokens)));
    let requests = [first, a, b, c, d];
    puppet.open_gate();
    assert_eq!(requests.map(|it| block_on(it).is_ok()), [true, true, true, true, false]);
}
