//! Turns a rate limiter's refusal into an HTTP status.

use aqs::{ManualClock, Rate, RateLimiter};
use axum::http::StatusCode;

fn main() {
    let limiter = RateLimiter::with_clock(Rate::per_second(1), ManualClock::new());
    let status =
        || limiter.try_acquire().map_or(StatusCode::TOO_MANY_REQUESTS, |()| StatusCode::OK);
    assert_eq!([status(), status()], [StatusCode::OK, StatusCode::TOO_MANY_REQUESTS]);
}
