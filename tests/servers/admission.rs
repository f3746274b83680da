//! What a request spends and waits for, polled by hand.

use std::convert::Infallible;
use std::future::Ready;
use std::sync::Arc;
use std::time::Duration;

use aqs::{Bulkhead, HttpLimitLayer, KeyedRateLimiter, ManualClock, Rate, RateLimiter};
use futures::executor::block_on;
use http::{Request, Response};
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::common::{Probe, assert_panics, at_once, bounded, queue};
use crate::loopback::{HOUR, SECOND, hello, key_in_header};

/// A token a second: with a burst of 1 for each of 4 keys, and of 3 overall. One runs.
struct Limits {
    clock: ManualClock,
    per_key: Arc<KeyedRateLimiter<String, ManualClock>>,
    overall: Arc<RateLimiter<ManualClock>>,
    bulkhead: Arc<Bulkhead>,
    layer: HttpLimitLayer,
}

impl Limits {
    fn new(max_waiting: usize, adjust: impl FnOnce(HttpLimitLayer) -> HttpLimitLayer) -> Self {
        let (clock, rate) = (ManualClock::new(), Rate::per_second(1));
        let per_key = Arc::new(KeyedRateLimiter::with_clock(rate, clock.clone()).with_max_keys(4));
        let overall = Arc::new(RateLimiter::with_clock(rate.with_burst(3), clock.clone()));
        let bulkhead = Arc::new(Bulkhead::new(1, max_waiting));
        let layer = HttpLimitLayer::new()
            .with_rate_per_key(Arc::clone(&per_key), key_in_header)
            .with_rate(Arc::clone(&overall))
            .with_bulkhead(Arc::clone(&bulkhead))
            .with_timeout(HOUR);
        Self { clock, per_key, overall, bulkhead, layer: adjust(layer) }
    }

    /// Gives the status.
    fn send(&self, key: &str) -> impl Future<Output = u16> + use<> {
        let response = self.layer.layer(service_fn(hello)).call(request(key));
        async { response.await.unwrap().status().as_u16() }
    }

    /// Whether `key` has its token, and how many there are overall.
    fn left(&self, key: &str) -> (bool, u32) {
        (self.per_key.wait_time(key, 1).unwrap().is_zero(), self.overall.available_tokens())
    }
}

fn request(key: &str) -> Request<String> {
    Request::builder().header("x-key", key).body(String::new()).unwrap()
}

#[test]
fn a_request_that_one_limit_refuses_spends_from_no_other() {
    let limits = Limits::new(0, |layer| layer);
    let running = limits.bulkhead.try_acquire().unwrap();
    assert_eq!((at_once(limits.send("ann")), limits.left("ann")), (503, (true, 3)));
    drop(running);
    assert_eq!((at_once(limits.send("ann")), limits.left("ann")), (200, (false, 2)));
    assert_eq!((at_once(limits.send("ann")), limits.left("ann")), (429, (false, 2)));
    limits.overall.try_acquire_many(2).unwrap();
    assert_eq!((at_once(limits.send("bob")), limits.left("bob")), (429, (true, 0)));

    let counts = limits.layer.counts();
    assert_eq!((counts.full, counts.key_rate_limited, counts.rate_limited), (1, 1, 1));
    assert_eq!((counts.admitted, counts.refused(), limits.bulkhead.running()), (1, 3, 0));
}

#[test]
fn a_spent_key_takes_nothing_from_the_shared_limits_even_briefly() {
    let limits = Limits::new(0, |layer| layer);
    let (overall, bulkhead) = (Arc::clone(&limits.overall), Arc::clone(&limits.bulkhead));
    // Runs whenever the key is looked up.
    let spy = move |_: &String| {
        assert_eq!((overall.available_tokens(), bulkhead.running()), (3, 0));
        Rate::new(1, HOUR)
    };
    let per_key = KeyedRateLimiter::new(Rate::per_second(1)).with_rates(spy);
    per_key.try_acquire("ann").unwrap();
    let layer = limits.layer.with_rate_per_key(per_key, key_in_header);
    assert_eq!(at_once(layer.layer(service_fn(hello)).call(request("ann"))).unwrap().status(), 429);
}

#[test]
fn the_key_function_says_what_becomes_of_a_request_with_no_key() {
    let limits = Limits::new(0, |layer| layer);
    let keyless = limits.layer.layer(service_fn(hello)).oneshot(Request::new(String::new()));
    assert_eq!(at_once(keyless).unwrap().status(), 401);
    assert_eq!([(); 4].map(|()| at_once(limits.send("exempt"))), [200, 200, 200, 429]);
    let counts = limits.layer.counts();
    assert_eq!((counts.unauthorized, counts.refused(), limits.per_key.len()), (1, 2, 0));
}

#[test]
fn a_flood_of_invented_keys_is_held_by_the_overall_limit() {
    let limits = Limits::new(0, |layer| layer);
    for invented in 0..100 {
        at_once(limits.send(&invented.to_string()));
    }
    let counts = limits.layer.counts();
    assert_eq!((counts.admitted, counts.rate_limited, limits.per_key.len()), (3, 97, 3));

    // With the map full too, it is still the overall limit that they meet.
    limits.per_key.try_acquire("fourth").unwrap();
    assert_eq!(at_once(limits.send("fifth")), 429);
}

#[test]
fn a_new_key_that_finds_no_room_gets_503_and_spends_nothing() {
    let limits = Limits::new(0, |layer| layer);
    ["a", "b", "c", "d"].into_iter().for_each(|key| limits.per_key.pause_for(key, SECOND).unwrap());
    assert_eq!((at_once(limits.send("e")), limits.left("e")), (503, (true, 3)));
    let counts = limits.layer.counts();
    assert_eq!((counts.too_many_keys, counts.refused(), limits.bulkhead.running()), (1, 1, 0));
}

#[test]
fn a_request_that_waits_for_its_key_holds_nothing_that_others_need() {
    let limits = Limits::new(0, |layer| layer.with_token_wait(SECOND * 5 / 2));
    assert_eq!(at_once(limits.send("ann")), 200);
    let [mut first, mut second] = [(); 2].map(|()| queue(limits.send("ann")));
    assert_eq!((at_once(limits.send("ann")), limits.left("ann")), (429, (false, 2)));
    assert_eq!(at_once(limits.send("bob")), 200);

    limits.clock.advance(SECOND);
    assert_eq!((first.woken(), limits.left("ann")), (200, (false, 1)));
    assert!(second.poll().is_pending());
    drop(second);
    limits.clock.advance(SECOND);
    assert_eq!(limits.left("ann"), (true, 2));
}

#[test]
fn the_queue_for_overall_tokens_is_bounded_by_the_shorter_of_the_two_times() {
    let (short, long) = (HOUR * 3 / 2, HOUR * 10);
    for (token_wait, timeout) in [(short, long), (long, short)] {
        let limits = Limits::new(0, |l| l.with_token_wait(token_wait).with_timeout(timeout));
        limits.overall.set_rate(Rate::new(1, HOUR));
        assert_eq!(at_once(limits.send("ann")), 200);
        let mut waiting = queue(limits.send("bob"));
        assert_eq!((at_once(limits.send("cat")), limits.bulkhead.running()), (429, 0));
        limits.overall.close();
        assert_eq!((waiting.woken(), limits.left("bob").0), (503, true));
        assert_eq!((at_once(limits.send("bob")), limits.layer.counts().closed), (503, 2));
    }
}

#[test]
fn a_request_in_the_bulkheads_queue_has_its_tokens_until_it_leaves() {
    let limits = Limits::new(2, |layer| layer);
    let running = limits.bulkhead.try_acquire().unwrap();
    let [ann, mut bob] = ["ann", "bob"].map(|key| queue(limits.send(key)));
    assert_eq!((at_once(limits.send("ann")), limits.left("ann")), (429, (false, 1)));
    drop(ann);
    assert_eq!((limits.left("ann"), limits.bulkhead.waiting()), ((true, 2), 1));
    drop(running);
    assert_eq!((bob.woken(), limits.left("bob")), (200, (false, 2)));
}

#[test]
fn a_request_that_times_out_spends_nothing() {
    bounded(|| {
        let limits = Limits::new(1, |layer| layer.with_timeout(Duration::from_millis(5)));
        let _running = limits.bulkhead.try_acquire().unwrap();
        assert_eq!((block_on(limits.send("ann")), limits.left("ann")), (503, (true, 3)));
        assert_eq!((limits.layer.counts().timed_out, limits.bulkhead.waiting()), (1, 0));
    });
}

#[test]
fn closing_fails_a_wait_that_was_granted_and_not_yet_polled() {
    let limits = Limits::new(1, |layer| layer);
    let running = limits.bulkhead.try_acquire().unwrap();
    let mut granted = queue(limits.send("ann"));
    drop(running);
    limits.bulkhead.close();
    assert_eq!((granted.woken(), limits.left("ann")), (503, (true, 3)));
    assert_eq!((limits.layer.counts().closed, limits.bulkhead.running()), (1, 0));
}

#[test]
fn closing_the_keyed_limiter_ends_a_wait_for_a_keys_token() {
    let limits = Limits::new(0, |layer| layer.with_token_wait(HOUR));
    assert_eq!(at_once(limits.send("ann")), 200);
    let mut waiting = queue(limits.send("ann"));
    limits.per_key.close();
    assert_eq!((waiting.woken(), at_once(limits.send("bob"))), (503, 503));
    assert_eq!((limits.layer.counts().closed, limits.overall.available_tokens()), (2, 2));
}

#[test]
fn an_inner_service_that_fails_or_panics_gives_its_permit_back() {
    let limits = Limits::new(0, |layer| layer);
    let failing = service_fn(async |_| Err::<Response<String>, _>("no"));
    let mut response = Probe::new(limits.layer.layer(failing).call(request("ann")));
    assert_eq!((response.ready().unwrap_err(), limits.bulkhead.running()), ("no", 0));
    assert_panics("after it had finished", || response.poll());

    let bad = service_fn(|_| -> Ready<Result<Response<String>, Infallible>> { panic!("bad") });
    assert_panics("bad", || limits.layer.layer(bad).call(request("bob")));
    assert_eq!(limits.bulkhead.running(), 0);
}

#[test]
fn threads_that_race_for_the_limits_get_exactly_what_there_is() {
    bounded(|| {
        let limits = Limits::new(8, |layer| layer);
        limits.overall.set_rate(Rate::per_second(1000));
        limits.per_key.set_rate(Rate::per_second(100));
        limits.clock.advance(SECOND);
        std::thread::scope(|scope| {
            for key in ["ann", "ann", "bob", "bob"] {
                let limits = &limits;
                scope.spawn(move || (0..500).for_each(|_| _ = block_on(limits.send(key))));
            }
        });
        let counts = limits.layer.counts();
        assert_eq!((counts.admitted, counts.key_rate_limited), (200, 1800));
        assert_eq!((limits.left("ann"), limits.bulkhead.running()), ((false, 800), 0));
    });
}

#[test]
fn a_refused_request_spends_nothing_of_a_limit_further_in() {
    let limits = Limits::new(0, |layer| layer);
    let quota = Arc::new(RateLimiter::with_clock(Rate::per_second(9), ManualClock::new()));
    let inner = aqs::RateLimitLayer::new(Arc::clone(&quota));
    let mut service = limits.layer.layer(inner.layer(service_fn(hello)));
    let mut send = |key| at_once(service.call(request(key))).unwrap().status().as_u16();
    assert_eq!(["ann"; 3].map(&mut send), [200, 429, 429]);
    let _running = limits.bulkhead.try_acquire().unwrap();
    assert_eq!((send("bob"), quota.available_tokens()), (503, 8));
}

#[test]
fn a_key_pays_for_an_overall_token_that_it_waited_for() {
    let limits = Limits::new(0, |layer| layer.with_token_wait(2 * SECOND));
    let _running = limits.bulkhead.try_acquire().unwrap();
    limits.overall.try_acquire_many(3).unwrap();
    limits.clock.advance(SECOND * 9 / 10);
    let mut waiting = queue(limits.send("ann"));
    limits.clock.advance(SECOND / 10);
    assert_eq!(waiting.woken(), 503);
    assert_eq!(limits.per_key.wait_time("ann", 1), Ok(SECOND * 9 / 10));
}

#[test]
fn under_a_lease_a_neglected_waiter_does_not_get_requests_refused_for_ever() {
    bounded(|| {
        let clock = crate::common::Leasing::default();
        let leased = Arc::new(RateLimiter::with_clock(Rate::per_second(1), clock.clone()));
        let limits = Limits::new(0, |layer| layer.with_rate(Arc::clone(&leased)));
        leased.try_acquire().unwrap();
        let _neglected = queue(leased.acquire());
        clock.advance(SECOND);
        while at_once(limits.send("ann")) == 429 {
            std::thread::sleep(Duration::from_millis(1));
        }
        assert_eq!((limits.layer.counts().admitted, leased.available_tokens()), (1, 0));
    });
}
