//! Each kind of limit, used directly.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use aqs::{
    AdaptiveBulkhead, Bulkhead, KeyedRateLimiter, KeyedSemaphore, ManualClock, Rate, RateLimiter,
    Semaphore, Wait,
};
use futures::StreamExt;

use crate::common::{Probe, at_once, queue};
use crate::scrape::Prometheus;

const HOUR: Duration = Duration::from_secs(3600);

/// Takes a limit named `it`, which has room for one, through every way in which a wait can end.
#[track_caller]
fn check_every_ending<W: Wait<Kept = ()>>(
    acquire: impl Fn() -> W,
    is_refused: impl FnOnce() -> bool,
    make_room: impl FnOnce(W::Output),
) {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    drop(acquire());
    assert_eq!(prometheus.outcomes("it"), "", "a wait that was never polled is no request");

    let first = at_once(acquire());
    assert!(is_refused());
    assert_eq!(prometheus.waits("it"), 0);

    let mut served = queue(acquire());
    let dropped = queue(acquire());
    let mut giving_up = queue(acquire());
    served.assert_waits();
    assert_eq!(prometheus.get("waiting", "it"), Some(3.0));
    drop(dropped);
    assert!(giving_up.give_up().is_err());
    assert!(Wait::until(acquire(), ready(())).block().is_err());
    make_room(first);
    drop(served.ready());

    assert_eq!(prometheus.outcomes("it"), "admitted 2, refused 1, timed_out 2, cancelled 1");
    assert_eq!(prometheus.waits("it"), 4);
    assert_eq!(prometheus.get("waiting", "it"), Some(0.0));
    assert_eq!(prometheus.get("running", "it").unwrap_or(0.0), 0.0);
    assert_eq!(prometheus.get("limit", "it"), Some(1.0));
    assert!(!prometheus.text().contains("secret"));
}

#[test]
fn a_semaphore_counts_every_ending() {
    static STATIC: Semaphore = Semaphore::new(1).named("it");
    check_every_ending(|| STATIC.acquire(), || STATIC.try_acquire().is_err(), drop);
    let shared = Arc::new(Semaphore::new(1).named("it"));
    let it = || Arc::clone(&shared);
    check_every_ending(|| it().acquire_owned(), || it().try_acquire_owned().is_err(), drop);
}

#[test]
fn a_keyed_semaphore_counts_every_ending() {
    let it = KeyedSemaphore::<String>::new(1).named("it");
    check_every_ending(|| it.acquire("secret"), || it.try_acquire("secret").is_err(), drop);
    let shared = Arc::new(KeyedSemaphore::new(1).named("it"));
    let it = || Arc::clone(&shared);
    check_every_ending(|| it().acquire_owned(&7), || it().try_acquire_owned(&7).is_err(), drop);
}

#[test]
fn a_bulkhead_counts_every_ending() {
    static STATIC: Bulkhead = Bulkhead::new(1, 4).named("it");
    check_every_ending(|| STATIC.acquire(), || STATIC.try_acquire().is_err(), drop);
    let shared = Arc::new(Bulkhead::new(1, 4).named("it"));
    let it = || Arc::clone(&shared);
    check_every_ending(|| it().acquire_owned(), || it().try_acquire_owned().is_err(), drop);
}

#[test]
fn an_adaptive_bulkhead_counts_every_ending() {
    static STATIC: AdaptiveBulkhead = AdaptiveBulkhead::new(HOUR).named("it").with_limits(1..=1);
    check_every_ending(|| STATIC.acquire_for("secret"), || STATIC.try_acquire().is_err(), drop);
    let shared = Arc::new(AdaptiveBulkhead::new(HOUR).with_limits(1..=1).named("it"));
    let it = || Arc::clone(&shared);
    check_every_ending(|| it().acquire_owned(), || it().try_acquire_owned().is_err(), drop);
}

#[test]
fn a_rate_limiter_counts_every_ending() {
    let clock = ManualClock::new();
    let new = || RateLimiter::with_clock(Rate::per_second(1), clock.clone()).named("it");
    let it = new();
    check_every_ending(|| it.acquire(), || it.try_acquire().is_err(), |_| clock.advance(HOUR));
    let it = new();
    let too_late = || at_once(it.acquire_within(1, Duration::ZERO)).is_err();
    check_every_ending(|| it.acquire_within(1, HOUR), too_late, |_| it.reset());
    let it = new();
    check_every_ending(|| it.reserve(1), || it.try_reserve(1).is_err(), drop);
}

#[test]
fn a_keyed_rate_limiter_counts_every_ending() {
    let rate = Rate::per_second(1);
    let new = || KeyedRateLimiter::<String, _>::with_clock(rate, ManualClock::new()).named("it");
    let key = "secret";
    let it = new();
    check_every_ending(|| it.acquire(key), || it.try_acquire(key).is_err(), |_| it.reset(key));
    let it = new();
    check_every_ending(|| it.reserve(key, 1), || it.try_reserve(key, 1).is_err(), drop);
}

#[test]
fn a_limit_with_no_name_reports_nothing() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let bulkhead = Bulkhead::new(1, 1);
    let _running = bulkhead.try_acquire();
    drop(queue(bulkhead.acquire()));
    bulkhead.set_max_running(2);
    RateLimiter::new(Rate::per_second(1)).try_acquire().unwrap();
    assert_eq!(prometheus.text(), "");
}

#[test]
fn streams_and_run_are_counted() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let permit = at_once(Arc::new(Semaphore::new(2).named("permits")).permits().next());
    assert_eq!(prometheus.gauges("permits"), [0, 1, 2]);
    drop(permit);
    at_once(Arc::new(RateLimiter::new(Rate::per_second(1)).named("ticks")).ticks().next());
    let adaptive = AdaptiveBulkhead::new(HOUR).named("run");
    assert_eq!(at_once(adaptive.run(async { prometheus.gauges("run") })), Ok([0, 1, 16]));
    assert_eq!(prometheus.get("running", "run"), Some(0.0));
    for limit in ["permits", "ticks", "run"] {
        assert_eq!(prometheus.outcomes(limit), "admitted 1");
    }
    assert_eq!(prometheus.get("running", "ticks"), None, "tokens are not held");
}

#[test]
fn a_semaphore_follows_its_permits_and_its_size() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let semaphore = Semaphore::new(8);
    semaphore.add_permits(2);
    let semaphore = semaphore.named("it");
    semaphore.reduce_permits(1);
    let mut five = semaphore.try_acquire_many(5).unwrap();
    assert_eq!(prometheus.gauges("it"), [0, 5, 9]);

    let two = five.split(2).unwrap();
    assert_eq!(prometheus.gauges("it"), [0, 5, 9]);
    drop(two);
    five.merge(semaphore.try_acquire().unwrap());
    assert_eq!(prometheus.gauges("it"), [0, 4, 9]);
    five.split(1).unwrap().forget();
    assert_eq!(prometheus.gauges("it"), [0, 3, 8]);

    semaphore.add_permits(4);
    semaphore.forget_permits(2);
    assert_eq!(prometheus.gauges("it"), [0, 3, 10]);
    semaphore.drain_permits();
    drop(five);
    assert_eq!(prometheus.gauges("it"), [0, 0, 3]);
    assert_eq!(semaphore.available_permits(), 3);
}

#[test]
fn a_new_size_shows_at_once() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let bulkhead = Bulkhead::new(1, 0).named("bulkhead");
    let limiter = RateLimiter::new(Rate::per_second(1)).named("rate");
    let keyed = KeyedRateLimiter::<u8>::new(Rate::per_second(1)).named("keyed");
    for size in [30, 15, 120] {
        bulkhead.set_max_running(size as usize);
        limiter.set_rate(Rate::per_minute(size));
        keyed.set_rate(Rate::per_second(size));
        let size = f64::from(size);
        let shown = ["bulkhead", "rate", "keyed"].map(|it| prometheus.get("limit", it).unwrap());
        assert_eq!(shown, [size, size / 60.0, size]);
    }
}

#[test]
fn an_adaptive_limit_shows_as_it_moves() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let clock = ManualClock::new();
    let bulkhead = AdaptiveBulkhead::with_clock(Duration::from_secs(1), clock.clone()).named("it");
    for _ in 0..20 {
        let permits = Vec::from_iter((0..16).map(|_| bulkhead.try_acquire().unwrap()));
        clock.advance(Duration::from_millis(10));
        permits.into_iter().for_each(|permit| permit.succeeded());
        assert_eq!(prometheus.gauges("it"), [0, 0, bulkhead.limit() as i64]);
    }
    assert!(bulkhead.limit() > 16);
}

#[test]
fn closing_refuses_the_waiters() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let bulkhead = Bulkhead::new(1, 1).named("it");
    let _running = bulkhead.try_acquire().unwrap();
    let mut waiter = queue(bulkhead.acquire());
    bulkhead.close();
    assert!(waiter.woken().is_err());
    assert_eq!(prometheus.outcomes("it"), "admitted 1, refused 1");
    assert_eq!(prometheus.gauges("it"), [0, 1, 1]);
}

#[test]
fn limits_that_share_a_name_add_up_until_they_are_dropped() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let old = Arc::new(Bulkhead::new(2, 0).named("it"));
    let new = Semaphore::new(3).named("it");
    let permit = old.try_acquire_owned().unwrap();
    let _other = new.try_acquire().unwrap();
    assert_eq!(prometheus.gauges("it"), [0, 2, 5]);
    drop(permit);
    assert_eq!(prometheus.gauges("it"), [0, 1, 3]);
    assert_eq!(prometheus.outcomes("it"), "admitted 2");
}

#[test]
fn a_limit_that_is_renamed_takes_its_size_along() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let bulkhead = Bulkhead::new(4, 0).named("old");
    drop(bulkhead.try_acquire());
    let bulkhead = bulkhead.named("new");
    drop(bulkhead.try_acquire());
    assert_eq!(["old", "new"].map(|it| prometheus.gauges(it)), [[0, 0, 0], [0, 0, 4]]);
    assert_eq!(["old", "new"].map(|it| prometheus.outcomes(it)), ["admitted 1"; 2]);
}

#[test]
fn a_name_stays_text_in_its_label() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let semaphore = Semaphore::new(1).named("a\"} 7\nb{c=\"ü");
    drop(semaphore.try_acquire());
    assert_eq!(prometheus.outcomes(r#"a\"} 7\nb{c=\"ü"#), "admitted 1");
}

#[cfg(feature = "tokio-time")]
#[tokio::test(start_paused = true)]
async fn a_wait_is_timed_from_its_first_poll() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let semaphore = Semaphore::new(0).named("it");
    let wait = semaphore.acquire().timeout(Duration::from_secs(3));
    tokio::time::sleep(HOUR).await;
    assert!(wait.await.is_err());
    assert_eq!(prometheus.outcomes("it"), "timed_out 1");
    assert_eq!(prometheus.get("wait_seconds_sum", "it").map(f64::round), Some(3.0));
    let summary = r#"aqs_wait_seconds{limit="it",quantile="0.99"}"#;
    assert!(prometheus.text().contains(summary), "the manual says that this is the default");
}

#[tokio::test]
async fn a_yield_for_the_budget_is_no_wait() {
    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    let rate = Rate::per_hour(1000);
    let semaphore = Semaphore::new(1).named("it");
    let bulkhead = Bulkhead::new(1, 1).named("it");
    let adaptive = AdaptiveBulkhead::new(HOUR).named("it");
    let limiter = RateLimiter::new(rate).named("it");
    let keyed = KeyedRateLimiter::new(rate).named("it");
    while tokio::task::coop::has_budget_remaining() {
        tokio::task::coop::consume_budget().await;
    }
    fn finish<F: Future>(wait: F) {
        let mut probe = Probe::new(wait);
        if cfg!(feature = "tokio") {
            assert!(probe.poll().is_pending());
        }
        probe.ready();
    }
    finish(semaphore.acquire());
    finish(bulkhead.acquire());
    finish(adaptive.acquire());
    finish(limiter.acquire());
    finish(limiter.reserve(1));
    finish(keyed.acquire(&7));
    assert_eq!(prometheus.outcomes("it"), "admitted 6");
    assert_eq!(prometheus.waits("it"), 0);
}
