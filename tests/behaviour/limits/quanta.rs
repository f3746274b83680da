use std::thread;
use std::time::{Duration, Instant};

use aqs::{QuantaClock, Rate, RateLimiter};

use crate::common::bounded;

#[test]
fn threads_that_wait_on_the_counter_keep_to_the_rate() {
    bounded(|| {
        let (clock, start) = (QuantaClock::new(), Instant::now());
        let limiter = RateLimiter::with_clock(Rate::per_second(2000).with_burst(10), clock);
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| (0..20).for_each(|_| limiter.acquire().block().unwrap()));
            }
        });
        // Fifty tokens had to be earned, by a clock that may be 100 µs ahead.
        assert!(start.elapsed() >= Duration::from_micros(25_000 - 100));
    });
}

#[cfg(feature = "tokio-time")]
#[tokio::test(start_paused = true)]
async fn it_follows_paused_time() {
    let (start, hour) = (tokio::time::Instant::now(), Duration::from_secs(3600));
    let limiter = RateLimiter::with_clock(Rate::per_hour(1), QuantaClock::new());
    limiter.try_acquire().unwrap();
    assert_eq!(limiter.acquire().timeout(hour * 2).await, Ok(()));
    assert_eq!(start.elapsed().as_secs(), hour.as_secs());
}
