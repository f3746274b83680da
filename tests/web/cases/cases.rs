//! The uses of `aqs` that `run.cjs` tries in Node.

use std::panic::{self, RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use aqs::{Clock, Event, MonotonicClock, Mutex, Rate, RateLimiter};
use futures_lite::future::{yield_now, zip};
use wasm_bindgen::prelude::wasm_bindgen;

static_assertions::assert_impl_all!(
    <MonotonicClock as Clock>::Sleep: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe
);

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = reportPanic)]
    fn report_panic(message: &str);
}

#[wasm_bindgen(start)]
fn start() {
    panic::set_hook(Box::new(|panic| report_panic(&panic.to_string())));
}

/// An infinite number means no limit.
fn duration(millis: f64) -> Duration {
    Duration::try_from_secs_f64(millis / 1000.0).unwrap_or(Duration::MAX)
}

#[wasm_bindgen]
pub async fn times_out(millis: f64) -> bool {
    Event::new().wait().timeout(duration(millis)).await.is_err()
}

#[cfg(feature = "web")]
#[wasm_bindgen]
pub async fn misses_deadline(millis: f64) -> bool {
    Event::new().wait().deadline(web_time::Instant::now() + duration(millis)).await.is_err()
}

/// A timed wait queues, and is then handed the lock.
#[wasm_bindgen]
pub async fn is_served_within(millis: f64) -> bool {
    let mutex = Mutex::new(());
    let held = mutex.lock().timeout(duration(millis)).await;
    let release = async {
        yield_now().await;
        drop(held);
    };
    zip(mutex.lock().timeout(duration(millis)), release).await.0.is_ok()
}

#[wasm_bindgen]
pub async fn takes_tokens(tokens: u32, millis_apart: f64) -> bool {
    let limiter = RateLimiter::new(Rate::new(1, duration(millis_apart)));
    for _ in 0..tokens {
        if limiter.acquire().await.is_err() {
            return false;
        }
    }
    true
}

#[wasm_bindgen]
pub fn blocks_on_a_lock(held: bool) {
    let mutex = Mutex::new(());
    let _held = held.then(|| mutex.try_lock());
    drop(mutex.lock().block());
}
