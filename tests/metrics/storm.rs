//! Threads that end their waits in every way, while the limit is resized.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use aqs::{AdaptiveBulkhead, Bulkhead, Semaphore, Wait};

use crate::common::{Probe, bounded};
use crate::scrape::Prometheus;

/// Checks the scrape against what the threads saw.
fn storm<T, E, W: Wait<Output = Result<T, E>, Kept = ()>>(
    acquire: impl Fn() -> W + Sync,
    resize: impl Fn(usize) + Sync,
    size: impl Fn() -> usize,
) {
    let prometheus = Prometheus::new();
    let counts =
        ["admitted", "refused", "timed_out", "cancelled"].map(|it| (it, AtomicU64::new(0)));
    let [admitted, refused, timed_out, cancelled] = counts.each_ref().map(|(_, count)| count);
    let run = |seed| {
        let _installed = prometheus.install();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut held = Vec::new();
        let mut waiting = Vec::new();
        for _ in 0..5_000 {
            let mut wait = match random.u8(..8) {
                0 => {
                    resize(random.usize(1..5));
                    continue;
                }
                1 | 2 => {
                    held.pop();
                    continue;
                }
                3..=5 => Probe::new(acquire()),
                _ => match waiting.pop() {
                    Some(wait) => wait,
                    None => continue,
                },
            };
            let ending = match wait.poll() {
                std::task::Poll::Ready(answer) => Ok(answer),
                _ if random.bool() => {
                    waiting.push(wait);
                    continue;
                }
                _ if random.bool() => wait.give_up().map_err(|()| timed_out),
                _ => Err(cancelled),
            };
            let count = match &ending {
                Ok(Ok(_)) => admitted,
                Ok(Err(_)) => refused,
                Err(count) => count,
            };
            count.fetch_add(1, Relaxed);
            held.extend(ending.ok().and_then(Result::ok));
        }
        cancelled.fetch_add(waiting.len() as u64, Relaxed);
    };
    thread::scope(|scope| (0..4).for_each(|seed| drop(scope.spawn(move || run(seed)))));

    let seen = counts.iter().map(|(outcome, count)| (outcome, count.load(Relaxed)));
    let seen = seen.filter(|(_, count)| *count > 0).map(|(it, count)| format!("{it} {count}"));
    assert_eq!(prometheus.outcomes("it"), Vec::from_iter(seen).join(", "));
    assert_eq!(prometheus.gauges("it"), [0, 0, size() as i64]);
}

#[test]
fn a_semaphore_is_at_rest_after_a_storm() {
    bounded(|| {
        let it = Semaphore::new(3).named("it");
        let resize = |permits| it.add_permits(it.forget_permits(permits));
        storm(|| it.acquire(), resize, || it.available_permits());
    });
}

#[test]
fn a_bulkhead_is_at_rest_after_a_storm() {
    bounded(|| {
        let it = Bulkhead::new(3, 8).named("it");
        storm(|| it.acquire(), |size| it.set_max_running(size), || it.max_running());
    });
}

#[test]
fn an_adaptive_bulkhead_is_at_rest_after_a_storm() {
    bounded(|| {
        let it = AdaptiveBulkhead::new(Duration::from_secs(60)).with_limits(1..=8).named("it");
        storm(|| it.acquire(), |_| (), || it.limit());
    });
}
