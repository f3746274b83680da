//! A server whose clock jumps. A standby with a wrong clock looks the same to a bucket.

use std::pin::pin;
use std::time::Duration;

use aqs::Rate;
use aqs_redis_testbed::Server;
use futures::executor::block_on;
use redis::cmd;

use crate::puppet::{Puppet, decided};
use crate::{HOUR, SECOND, hourly, is_limited, patient, stored};

fn before_start(time: Duration) -> u64 {
    Puppet::START - time.as_micros() as u64
}

#[test]
fn when_the_clock_goes_back_a_key_keeps_its_tokens_and_gains_none() {
    let puppet = Puppet::start();
    let rate = Rate::per_second(100);
    for (key, step) in [("an hour", HOUR), ("a standby", SECOND * 30), ("a little", SECOND / 1000)]
    {
        puppet.set_clock(Puppet::START);
        let limiter = patient(puppet.client(), rate);
        block_on(limiter.try_acquire(key)).unwrap();

        puppet.set_clock(before_start(step));
        assert_eq!(block_on(limiter.available_tokens(key)), Ok(99), "{key}");
        assert_eq!(block_on(limiter.try_acquire_many(key, 99)), Ok(()), "{key}");
        assert_eq!(puppet.take(rate, key, 1).unwrap_err().retry_after(), Some(SECOND / 100));
    }
}

/// With no puppet, so the expiry time is the server's own.
#[tokio::test]
async fn a_bucket_from_a_primary_whose_clock_was_a_day_ahead_keeps_its_tokens() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(100));
    limiter.try_acquire("ada").await.unwrap();

    let day = HOUR * 24;
    let mut value: Vec<u8> = server.query(cmd("GET").arg(stored("ada")));
    let full_at = f64::from_le_bytes(value[4..12].try_into().unwrap()) + day.as_micros() as f64;
    value[4..12].copy_from_slice(&full_at.to_le_bytes());
    let expiry: u64 = server.query(cmd("PEXPIRETIME").arg(stored("ada")));
    let expiry = expiry + day.as_millis() as u64;
    server.query::<()>(cmd("SET").arg(stored("ada")).arg(value).arg(("PXAT", expiry)));
    assert_eq!(limiter.available_tokens("ada").await, Ok(99));
}

#[test]
fn an_empty_bucket_refills_on_the_new_clock_though_it_only_refuses() {
    let puppet = Puppet::start();
    let rate = Rate::per_second(1);
    puppet.take(rate, "ada", 1).unwrap();
    puppet.set_clock(before_start(HOUR));
    assert_eq!(puppet.take(rate, "ada", 1).unwrap_err().retry_after(), Some(SECOND));
    puppet.advance(SECOND);
    assert_eq!(puppet.take(rate, "ada", 1), Ok(()));
}

#[test]
fn booked_tokens_stay_booked_when_the_clock_goes_back() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(1));
    puppet.take(hourly(1), "ada", 1).unwrap();
    assert!(
        decided(&limiter, "ada", pin!(limiter.acquire_within("ada", 1, HOUR * 2))).is_pending()
    );
    puppet.set_clock(before_start(HOUR * 24));
    assert_eq!(puppet.take(hourly(1), "ada", 1).unwrap_err().retry_after(), Some(HOUR * 2));
}

#[test]
fn a_clock_that_jumps_past_a_calls_deadline_is_no_outage() {
    let puppet = Puppet::start();
    let limiter = patient(puppet.client(), hourly(2));
    let request = puppet.held(limiter.try_acquire_many("ada", 2));
    puppet.advance(HOUR * 24);
    puppet.open_gate();
    assert_eq!(block_on(request), Ok(()));
    assert!(is_limited(puppet.take(hourly(2), "ada", 1)));
    assert_eq!(limiter.counts().errors, 0);
}
