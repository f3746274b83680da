//! Waiting for tokens.

use std::pin::pin;
use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis_testbed::{PATIENCE, Server};
use futures::executor::block_on;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use futures::{StreamExt, TryFutureExt};

use crate::puppet::{Puppet, decided, started};
use crate::{HOUR, SECOND, hourly, is_limited, patient};

#[test]
fn waiters_of_several_processes_are_served_in_order_of_arrival_whatever_their_size() {
    let (puppet, rate) = (Puppet::start(), Rate::per_second(4).with_burst(10));
    let processes = [(); 3].map(|()| patient(puppet.client(), rate));
    puppet.take(rate, "ada", 10).unwrap();

    let waiters = [5, 1, 3, 1, 1, 2].into_iter().enumerate().map(|(place, tokens)| {
        let limiter = &processes[place % 3];
        let waiter = limiter.acquire_within("ada", tokens, PATIENCE).map_ok(move |()| place);
        // The next waiter comes once this one has reached the server.
        let waiter = puppet.held(waiter);
        puppet.open_gate();
        waiter
    });
    let served: Vec<_> = block_on(FuturesUnordered::from_iter(waiters).collect());
    assert_eq!(served, [0, 1, 2, 3, 4, 5].map(Ok));
    assert_eq!(processes.map(|limiter| limiter.counts().calls), [2; 3], "a waiter polled");
}

#[test]
fn a_newcomer_cannot_take_a_booked_token() {
    let (puppet, rate) = (Puppet::start(), hourly(5));
    let limiter = patient(puppet.client(), rate);
    puppet.take(rate, "ada", 5).unwrap();
    let waiter = pin!(limiter.acquire_within("ada", 5, HOUR * 6));
    assert!(decided(&limiter, "ada", waiter).is_pending());
    puppet.advance(HOUR * 4);
    assert_eq!(puppet.take(rate, "ada", 1).unwrap_err().retry_after(), Some(HOUR * 2));
}

#[test]
fn a_request_that_cannot_be_served_in_time_fails_at_once_and_books_nothing() {
    let (puppet, rate) = (Puppet::start(), hourly(2));
    puppet.take(rate, "ada", 2).unwrap();
    let before = puppet.value_of("ada");
    let refusal = block_on(patient(puppet.client(), rate).acquire_within("ada", 2, HOUR));
    assert_eq!(refusal.unwrap_err().retry_after(), Some(HOUR * 2));
    assert_eq!(puppet.value_of("ada"), before);
}

#[test]
fn time_spent_behind_another_call_counts_against_the_limit() {
    let (puppet, rate) = (Puppet::start(), Rate::per_second(1));
    let limiter = patient(puppet.client(), rate);
    let first = puppet.held(limiter.try_acquire("ada"));
    let second = started(limiter.acquire_within("ada", 1, SECOND));
    std::thread::sleep(Duration::from_millis(2));
    puppet.open_gate();
    block_on(first).unwrap();
    assert!(is_limited(block_on(second)));
}

#[tokio::test]
async fn on_the_real_clock_no_waiter_is_early_and_none_polls() {
    let (server, gap) = (Server::start(), Duration::from_millis(10));
    let limiter = patient(server.client(), Rate::new(1, gap));
    let start = Instant::now();
    let waiters = (0..50).map(async |_| {
        limiter.acquire_within("ada", 1, PATIENCE).await.unwrap();
        start.elapsed()
    });
    // The limiter cannot connect until all the waiters have come.
    server.freeze();
    let waiters = Vec::from_iter(waiters.map(started));
    server.thaw();
    let mut served = join_all(waiters).await;
    served.sort();
    for (place, time) in (0..).zip(served) {
        // The server's clock may be slewed a little against ours.
        assert!(time >= gap * place * 99 / 100, "waiter {place} was served after {time:?}");
    }
    assert_eq!(server.script_calls(), 1);
}

#[tokio::test]
async fn a_retry_after_the_time_that_a_refusal_gave_succeeds() {
    let server = Server::start();
    let limiter = patient(server.client(), Rate::per_second(50).with_burst(1));
    let mut refusals = 0;
    for _ in 0..40 {
        let Err(refusal) = limiter.try_acquire("ada").await else { continue };
        tokio::time::sleep(refusal.retry_after().unwrap()).await;
        assert_eq!(limiter.try_acquire("ada").await, Ok(()));
        refusals += 1;
    }
    assert!(refusals > 0);
}
